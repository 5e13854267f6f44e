//go:build mosquitto

package main

// #include "certificate.h"
import "C"

import (
	"github.com/topicacl/topicacl/broker/internal/plugin"
	"github.com/topicacl/topicacl/gate"
)

// certificatesOf returns nil if the request's instance reads no certificates.
func certificatesOf(r *C.struct_request) *plugin.Certificates {
	return instances.Certificates(plugin.Handle(r.instance))
}

// claimsOf returns what the client's certificate says, or said while it was connected.
func claimsOf(r *C.struct_request, names gate.Identity) *gate.Claims {
	switch cs := certificatesOf(r); {
	case bool(r.elsewhere):
		return nil
	case r.certificate != 0:
		return cs.Presented(uintptr(r.connection), uintptr(r.certificate), names, derOf)
	case bool(r.restored) && r.access == C.MOSQ_ACL_READ:
		return sessions.RestoredClaims(names)
	case r.address == nil: // a retained message's sender
		return nil
	case len(instances.Setup(plugin.Handle(r.instance)).Stances) > 0 && r.access != C.MOSQ_ACL_READ && !bool(r.leaving):
		return nil // An audit may have listeners without certificates, whose clients must inherit none.
	default:
		return cs.Remembered(uintptr(r.connection), names, r.access != C.MOSQ_ACL_READ)
	}
}

// cannotJudge reports whether a delivery is for a session whose certificate was lost in a restart. All
// is queued for that, and judged when its client returns.
func cannotJudge(r *C.struct_request, c *gate.Client) bool {
	return bool(r.restored) && c.Identity().Claims == nil && certificatesOf(r) != nil
}

func derOf(connection uintptr) []byte {
	der := make([]byte, max(1, C.topicacl_der(C.uintptr_t(connection), nil)))
	C.topicacl_der(C.uintptr_t(connection), (*C.uchar)(&der[0]))
	return der
}

func readCertificates() bool { return bool(C.topicacl_read_certificates()) }
