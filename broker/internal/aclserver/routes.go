package aclserver

import "github.com/topicacl/topicacl/broker/internal/aclserver/route"

// routes returns the protocols that the server speaks.
func (f *flags) routes() []route.Route {
	return []route.Route{}
}
