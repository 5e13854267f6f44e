package store

import (
	"errors"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/atomicfile"
	"github.com/topicacl/topicacl/internal/labels"
)

// Missing returns the labels that the policy's denials need and no users file gives.
func (f *Files) Missing() labels.Missing {
	if m := f.missing.Load(); m != nil {
		return *m
	}
	return nil
}

// checkLabels refuses the denials that would never apply for want of a tag, a group or an attribute.
func (f *Files) checkLabels(policy decide.File, users *decide.File) (labels.Missing, error) {
	missing, err := labels.Check([]decide.File{policy}, users)
	if f.Claims == nil || !f.Claims() {
		err = errors.Join(err, missing.Unless(f.Given))
	}
	return missing, err
}

// CheckRule refuses a rule with which the files would no longer load.
func (f *Files) CheckRule(rule *dsl.Rule, text string) (err error) {
	if !labels.Needed(rule) {
		return nil
	}
	var users *decide.File
	if f.Users != "" {
		users = &decide.File{Name: f.Users}
		if users.Data, _, err = atomicfile.Read(f.Users); err != nil {
			return err
		}
	}
	_, err = f.checkLabels(decide.File{Name: "rule", Data: []byte(text)}, users)
	return err
}
