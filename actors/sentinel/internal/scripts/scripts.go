// Package scripts runs notification and client-reconfiguration scripts for the sentinel actor.
package scripts

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"syscall"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	maxQueued  = 256
	maxRunning = 16
	maxTries   = 10
	// exitRetry is the status by which a script asks to be run again.
	exitRetry = 1
	// exitCannotRun stands for the status of a script that could not be started.
	exitCannotRun = 2
)

// Job is one invocation, from its scheduling until it succeeds or is given up.
type Job struct {
	Arguments []string
	// Process is nil unless it is running.
	Process *os.Process
	// At is when it started, or when it may.
	At    int64
	Tries int64

	id     uint64
	killed bool
}

// Queue is the jobs in order of arrival.
type Queue struct {
	Jobs []*Job
	// Dir is where scripts run.
	Dir string
	// Ended is called on another goroutine, and must bring its message to End.
	Ended func(*pb.SentinelScriptEnded)
	// Report is given the events about scripts.
	Report func(kind, text string)

	lastID uint64
}

// Running counts the scripts that have started and not ended.
func (q *Queue) Running() (running int) {
	for _, job := range q.Jobs {
		if job.Process != nil {
			running++
		}
	}
	return running
}

// Add schedules a script. A full queue drops its oldest waiting job.
func (q *Queue) Add(now int64, arguments ...string) {
	if len(q.Jobs) >= maxQueued {
		oldest := slices.IndexFunc(q.Jobs, func(job *Job) bool { return job.Process == nil })
		q.Jobs = slices.Delete(q.Jobs, oldest, oldest+1)
	}
	q.lastID++
	q.Jobs = append(q.Jobs, &Job{Arguments: arguments, At: now, id: q.lastID})
}

// Advance starts the jobs that are due, and kills those that have run too long.
func (q *Queue) Advance(now int64, periods *pb.SentinelPeriods) {
	running := q.Running()
	for _, job := range slices.Clone(q.Jobs) {
		switch {
		case job.Process == nil && job.At <= now && running < maxRunning:
			running++
			q.start(job, now)
		case job.Process != nil && !job.killed && now-job.At > periods.ScriptMaxRuntime:
			job.killed = true
			q.Report("-script-timeout", fmt.Sprintf("%s %d", job.Arguments[0], job.Process.Pid))
			_ = job.Process.Kill() // it may just have ended
		}
	}
}

func (q *Queue) start(job *Job, now int64) {
	command := &exec.Cmd{Path: job.Arguments[0], Args: job.Arguments, Dir: q.Dir, Stdout: os.Stdout, Stderr: os.Stderr}
	job.At, job.killed = now, false
	job.Tries++
	err := command.Start()
	if err != nil {
		q.Report("-script-error", fmt.Sprintf("%s 0 %d #%v", job.Arguments[0], exitCannotRun, err))
		q.remove(job)
		return
	}
	job.Process = command.Process
	ended := &pb.SentinelScriptEnded{Job: job.id}
	go func() {
		var failure *exec.ExitError
		if errors.As(command.Wait(), &failure) {
			status, ok := failure.Sys().(syscall.WaitStatus)
			if ok && status.Signaled() {
				ended.Signal = int64(status.Signal())
			} else {
				ended.ExitCode = int64(failure.ExitCode())
			}
		}
		q.Ended(ended)
	}()
}

// End retries a script that was killed or asked for it, waiting twice as long each time.
func (q *Queue) End(now int64, periods *pb.SentinelPeriods, ended *pb.SentinelScriptEnded) {
	at := slices.IndexFunc(q.Jobs, func(job *Job) bool { return job.id == ended.Job })
	if at < 0 {
		return
	}
	job := q.Jobs[at]
	if (ended.Signal != 0 || ended.ExitCode == exitRetry) && job.Tries < maxTries {
		job.Process, job.At = nil, now+periods.ScriptRetryDelay<<(job.Tries-1)
		return
	}
	if ended.Signal != 0 || ended.ExitCode != 0 {
		q.Report("-script-error", fmt.Sprintf("%s %d %d", job.Arguments[0], ended.Signal, ended.ExitCode))
	}
	q.remove(job)
}

func (q *Queue) remove(job *Job) {
	q.Jobs = slices.DeleteFunc(q.Jobs, func(other *Job) bool { return other == job })
}
