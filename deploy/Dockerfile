# The context is a directory that holds a static Linux binary named understudy, the links to it in
# names/, and the NOTICES of its dependencies: a release archive, or what "make image" builds. Nothing is
# pulled. The binary has the time zones and the CA certificates built in.

# There is no shell to make a directory with, so this stage lends an empty one.
FROM scratch AS empty
WORKDIR /empty

FROM scratch
COPY --from=empty --chown=65532:65532 /empty /data
COPY understudy /usr/local/bin/understudy
COPY names /usr/local/bin/names
COPY NOTICES /usr/share/doc/understudy/NOTICES
ENV PATH=/usr/local/bin:/usr/local/bin/names
USER 65532:65532
WORKDIR /data
VOLUME /data
EXPOSE 6379 26379

# Any reply counts, NOAUTH and LOADING too, so this needs no password. A node on another port needs
# its own check, as in compose.yaml.
HEALTHCHECK --interval=5s --timeout=3s --start-period=10s CMD ["understudy", "cli", "PING"]

ENTRYPOINT ["understudy"]
# Protected mode would refuse every client outside the container. Set a password before you publish the port.
CMD ["server", "--appendonly", "yes", "--protected-mode", "no"]
