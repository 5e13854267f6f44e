package main

import (
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/files/usersfile"
)

const usersName = "users.json"

// fold returns the pushed files with the edits made in them. A file that none touches stays as it is.
func (v *inventory) fold() (_ *revision.Content, err error) {
	folded := *v.files
	if folded.Users, err = v.usersFile(); err != nil || !revision.Has(v.edits, revision.Rule) {
		return &folded, err
	}
	// In place, a rule can come to mean something else, as beside the marks of a comment.
	for _, inPlace := range []bool{true, false} {
		if folded.Policies, err = v.foldRules(inPlace); err != nil {
			return nil, err
		}
		if got, err := newInventory(&revision.Content{Policies: folded.Policies}, nil); err == nil && maps.Equal(got.rules, v.rules) {
			return &folded, nil
		}
	}
	return nil, errors.New("its changes cannot be written into its files")
}

// foldRules keeps all the text between rules if inPlace is set. A notebook that changes becomes plain text.
func (v *inventory) foldRules(inPlace bool) ([]decide.File, error) {
	pending := map[string]revision.Edit{}
	var fresh []string
	for _, e := range v.edits {
		if e.Kind == revision.Rule && !e.New {
			pending[e.Name] = e
		} else if e.Kind == revision.Rule && !e.Remove {
			fresh = append(fresh, e.Text)
		}
	}
	files := slices.Clone(v.files.Policies)
	home := len(files) - 1 // of new rules
	for home > 0 && textfile.IsNotebook(files[home].Name) {
		home--
	}
	for i, f := range files {
		file, err := dsl.Parse(f.Name, f.Data)
		if err != nil {
			return nil, err
		}
		var out strings.Builder
		text, done, touched := file.Source.Text(), dsl.Pos(0), !inPlace
		newline := textfile.Newline(text)
		lines := strings.NewReplacer("\r\n", newline, "\r", newline, "\n", newline)
		for _, r := range file.Rules {
			rule := text[r.Pos:r.End]
			if e, ok := pending[r.Name]; ok {
				rule, touched = lines.Replace(e.Text), true
			}
			if inPlace {
				out.WriteString(text[done:r.Pos] + rule)
			} else {
				out.WriteString(rule + newline + newline)
			}
			done = r.End
		}
		if inPlace {
			out.WriteString(text[done:])
		}
		if i == home {
			for _, rule := range fresh {
				out.WriteString(newline + lines.Replace(rule) + newline)
				touched = true
			}
		}
		if touched && textfile.IsNotebook(f.Name) {
			files[i] = decide.File{Name: f.Name[:len(f.Name)-len("nb")], Data: []byte(out.String())}
		} else if touched {
			_, encoding, _ := textfile.Decode(f.Data) // It has been parsed.
			files[i].Data = encoding.Encode(out.String())
		}
	}
	return files, nil
}

func (v *inventory) usersFile() (*decide.File, error) {
	if !revision.Has(v.edits, revision.User) {
		return v.files.Users, nil
	}
	data, err := usersfile.Format(v.users)
	return &decide.File{Name: usersName, Data: data}, err
}
