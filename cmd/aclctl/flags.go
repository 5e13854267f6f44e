package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/program/request"
)

// policyFlags say which policy to load, and how to read it.
type policyFlags struct {
	policies    []string
	users       onceFlag
	missingElse missingElseFlag
}

func (f *policyFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&f.policies, "policy", nil, "a .lot or .lotnb `file` of rules; may repeat")
	cmd.Flags().Var(&f.users, "users", "a JSON `file` of users' tags, groups and attributes")
	cmd.Flags().Var(&f.missingElse, "missing-else", "the `reading` of an IF without ELSE: abstain or opposite")
}

func (f *policyFlags) read(cmd *cobra.Command) (files analysis.Files, err error) {
	if len(f.policies) == 0 {
		return files, usageError(cmd, "--policy is required")
	}
	files.MissingElse = f.missingElse.reading
	if files.Policies, err = analysis.Read(f.policies...); f.users.set {
		users, usersErr := analysis.Read(f.users.value)
		files.Users, err = &users[0], errors.Join(err, usersErr)
	}
	return files, err
}

// load returns the policy, and prints its warnings.
func (f *policyFlags) load(cmd *cobra.Command) (*analysis.Policy, error) {
	files, err := f.read(cmd)
	if err != nil {
		return nil, err
	}
	p, err := files.Load()
	if err == nil {
		printWarnings(cmd, p.Warnings...)
	}
	return p, err
}

// requestFlags describe a request, but for its operation and topic.
type requestFlags struct {
	user, clientID, address  onceFlag
	tags, groups, attributes []string
	retain                   bool
}

func (f *requestFlags) register(cmd *cobra.Command) {
	cmd.Flags().Var(&f.user, "user", "the client's user `name`; anonymous if left out")
	cmd.Flags().Var(&f.clientID, "client-id", "the client's `id`")
	cmd.Flags().StringArrayVar(&f.tags, "tag", nil, "a `tag` that the client has; may repeat")
	cmd.Flags().StringArrayVar(&f.groups, "group", nil, "a `group` that the client is in; may repeat")
	cmd.Flags().StringArrayVar(&f.attributes, "attribute", nil, "an attribute of the client, as `KEY=VALUE`; may repeat")
	cmd.Flags().Var(&f.address, "address", "the client's `IP` address; unknown if left out, which counts against the client")
	cmd.Flags().BoolVar(&f.retain, "retain", false, "publish with the retain flag")
}

func (f *requestFlags) given() bool {
	return f.user.set || f.clientID.set || f.address.set || f.retain || len(f.tags)+len(f.groups)+len(f.attributes) > 0
}

// client returns a request with no operation.
func (f *requestFlags) client(cmd *cobra.Command) (req request.Request, err error) {
	req = request.Request{User: f.user.value, ClientID: f.clientID.value, Tags: f.tags, Groups: f.groups, Attributes: map[string]string{}}
	req.EmptyUser, req.EmptyClientID = f.user.set && req.User == "", f.clientID.set && req.ClientID == ""
	for _, pair := range f.attributes {
		key, value, found := strings.Cut(pair, "=")
		if !found || key == "" {
			return req, usageError(cmd, "--attribute takes KEY=VALUE, but got %s", textfile.Quote(pair))
		}
		if _, repeated := req.Attributes[key]; repeated {
			return req, usageError(cmd, "the attribute %s is given twice", textfile.Quote(key))
		}
		req.Attributes[key] = value
	}
	if f.address.set {
		req.Address, err = request.ParseAddress(f.address.value)
	}
	return req, err
}

// request returns the client's request for the arguments OPERATION [TOPIC].
func (f *requestFlags) request(cmd *cobra.Command, args []string) (request.Request, error) {
	req, err := f.client(cmd)
	if err != nil {
		return req, err
	}
	if len(args) == 0 {
		return req, usageError(cmd, "name an operation, as in: publish plant/1/temp")
	}
	req.Retain = f.retain
	switch req.Op, err = request.ParseOp(args[0]); {
	case err != nil:
		return req, err
	case req.Retain && req.Op != request.Publish:
		return req, usageError(cmd, "--%v", request.ErrRetain)
	case !req.HasTopic() && len(args) > 1:
		return req, usageError(cmd, "%s takes no topic, but got %s", req.Op, textfile.Quote(args[1]))
	case req.HasTopic() && len(args) != 2:
		return req, usageError(cmd, "%s takes one topic, but got %d", req.Op, len(args)-1)
	case req.HasTopic():
		req.Topic = args[1]
	}
	return req, nil
}

// A onceFlag is a string flag whose second value is an error, instead of silently
// replacing the first. The same value may come again, as completion parses flags twice.
type onceFlag struct {
	value string
	set   bool
}

func (f *onceFlag) String() string { return f.value }
func (f *onceFlag) Type() string   { return "string" }

func (f *onceFlag) Set(value string) error {
	if f.set && value != f.value {
		return errors.New("the flag may be given only once")
	}
	f.value, f.set = value, true
	return nil
}

type missingElseFlag struct{ reading decide.MissingElse }

func (f *missingElseFlag) Type() string   { return "string" }
func (f *missingElseFlag) String() string { return f.reading.String() }

func (f *missingElseFlag) Set(value string) (err error) {
	f.reading, err = decide.ParseMissingElse(value)
	return err
}
