package status

const warnOfExpiryDays = 14

func (a *assembly) judgeCertificate(node *Node) {
	days := node.CertificateDaysLeft
	switch {
	case days == nil:
	case *days < 0:
		a.find(problem, "certificate-expired", node.Address, "has a TLS certificate that has expired: renew it, and reload it or restart")
	case *days < warnOfExpiryDays:
		a.find(warning, "certificate-expiring", node.Address, "has a TLS certificate with %s left: renew it, and reload it or restart", count(int(*days), "day"))
	}
}

// writeCertificates names the node whose certificate runs out first.
func (r *Report) writeCertificates(p *page) {
	var first *Node
	for _, node := range r.Nodes {
		days := node.CertificateDaysLeft
		if days != nil && (first == nil || *days < *first.CertificateDaysLeft) {
			first = node
		}
	}
	if first != nil && *first.CertificateDaysLeft >= 0 {
		p.line("The first TLS certificate to expire has %s left, on %s.", count(int(*first.CertificateDaysLeft), "day"), first.Address)
		p.line("")
	}
}
