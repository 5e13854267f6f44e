package revision

import (
	"bytes"
	"compress/gzip"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
)

func sample() *Content {
	return &Content{
		Policies: []decide.File{
			{Name: "a.lot", Data: []byte(`DEFINE RULE A WITH PRIORITY 1 FOR Publish IF USER HAS Banned THEN DENY`)},
			{Name: "empty.lot", Data: []byte{}},
			{Name: "b.lotnb", Data: []byte(`[{"kind": 2, "language": "lot", "value": "DEFINE RULE B WITH PRIORITY 1 FOR Subscribe ALLOW"}]`)},
		},
		Users:       &decide.File{Name: "users.json", Data: []byte(`{"users": {"bob": {"tags": ["Banned"]}}}`)},
		MissingElse: decide.Opposite,
	}
}

func TestRoundTrip(t *testing.T) {
	head, object, err := Encode(7, sample())
	require.NoError(t, err)
	head.Message = "two\nlines"
	line, err := head.Marshal()
	require.NoError(t, err)
	assert.NotContains(t, string(line), "\n")
	parsed, err := ParseHead(line)
	require.NoError(t, err)
	assert.Equal(t, head, parsed)
	content, err := Decode(parsed, object)
	require.NoError(t, err)
	assert.Equal(t, sample(), content)

	rival, _, err := Encode(7, sample())
	require.NoError(t, err)
	assert.NotEqual(t, head.SHA256, rival.SHA256)
}

func TestEveryDamagedByteIsNoticed(t *testing.T) {
	head, object, err := Encode(7, sample())
	require.NoError(t, err)
	for i := range object {
		damaged := bytes.Clone(object)
		damaged[i] ^= 1
		_, err := Decode(head, damaged)
		require.ErrorContains(t, err, "corrupt")
		_, err = Decode(head, object[:i])
		require.ErrorContains(t, err, "corrupt")
	}
	head.Number = 9
	_, err = Decode(head, object)
	require.ErrorContains(t, err, "it is revision 7")
}

func TestBadHeads(t *testing.T) {
	sum := `"sha256":"` + strings.Repeat("0", 64) + `"`
	for _, c := range []struct {
		head, want string
		number     uint64
	}{
		{``, "corrupt", 0},
		{`{}`, "needs a format", 0},
		{`{"format":1,"revision":-1}`, "corrupt", 0},
		{`{"format":1,"revision":9007199254740992}`, "needs a format", 0},
		{`{"format":3,"revision":5,"size":"any"}`, "unknown format 3", 5},
		{`{"format":1,"revision":5,"size":"1"}`, "corrupt", 5},
		{`{"format":1,"revision":5,"size":536870913,` + sum + `}`, "size of 536870913", 5},
		{`{"format":1,"revision":5,"size":1,"sha256":"../x"}`, "hexadecimal", 5},
		{strings.Repeat(" ", MaxHeadBytes+1), "limit", 0},
	} {
		h, err := ParseHead([]byte(c.head))
		assert.ErrorContains(t, err, c.want)
		assert.Equal(t, Head{Number: c.number}, h)
	}
	_, err := Head{Note: Note{Message: strings.Repeat("x", MaxHeadBytes)}}.Marshal()
	assert.ErrorContains(t, err, "too long")
}

// seal makes an object with a right digest of any text.
func seal(tb testing.TB, text string) (Head, []byte) {
	tb.Helper()
	var b bytes.Buffer
	zw := gzip.NewWriter(&b)
	_, err := zw.Write([]byte(text))
	require.NoError(tb, err)
	require.NoError(tb, zw.Close())
	return Head{Format: 1, Number: 1, Size: int64(b.Len()), SHA256: digest(b.Bytes())}, b.Bytes()
}

const opening = `{"format":1,"revision":1,"missing_else":"abstain"`

func TestMalformedObjects(t *testing.T) {
	for text, want := range map[string]string{
		opening + "}\n": "no policy file",
		opening + `,"policies":[{"size":1}],"strict":true}` + "\nx":                     "unknown field",
		opening + `,"policies":[{"size":1}]}{}` + "\nx":                                 "manifest: there is text after its end",
		opening + `,"policies":[{"size":1}]}` + "\nxy":                                  "after the last file",
		opening + `,"policies":[{"size":-1}]}` + "\n":                                   "limit",
		opening + `,"policies":[{"size":402653185}]}` + "\n":                            "limit of 384 MiB",
		opening + `,"policies":[{"size":400000000}],"users":{"size":400000000}}` + "\n": "limit of 512 MiB",
		opening + `,"policies":[{"size":400000000}]}` + "\nx":                           "unexpected EOF",
		`{"format":1,"revision":1,"policies":[{}]}` + "\n":                              "abstain or opposite",
		strings.Repeat(" ", 2*maxManifestBytes) + "\n":                                  "no manifest within",
	} {
		head, object := seal(t, text)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := Decode(head, object)
		runtime.ReadMemStats(&after)
		assert.ErrorContains(t, err, want)
		assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(8<<20), want)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(opening + `,"policies":[{"name":"p","size":1}],"users":{"name":"u","size":2}}` + "\nxyz")
	f.Fuzz(func(t *testing.T, text string) {
		content, err := Decode(seal(t, text))
		if err != nil {
			return
		}
		head, object, err := Encode(1, content)
		require.NoError(t, err)
		again, err := Decode(head, object)
		require.NoError(t, err)
		require.Equal(t, content, again)
	})
}

func TestAppliesWholeOrNotAtAll(t *testing.T) {
	eng := decide.New()
	bob := eng.Client(decide.Identity{User: "bob"})
	require.NoError(t, sample().ApplyTo(eng))
	before := eng.Stats()
	require.False(t, bob.Publish("a").Allowed())

	badUsers, badPolicy, noUsers := sample(), sample(), sample()
	badUsers.Policies, badUsers.Users.Data = badUsers.Policies[1:], []byte("{")
	badPolicy.Policies[1].Data, badPolicy.Users = []byte("DEFINE RUL"), nil
	for _, c := range []*Content{badUsers, badPolicy, {}} {
		require.Error(t, c.ApplyTo(eng))
		require.Equal(t, before, eng.Stats())
	}

	noUsers.Users = nil
	require.NoError(t, noUsers.ApplyTo(eng))
	require.True(t, bob.Publish("a").Allowed())
}

func TestReadingIsTheRevisions(t *testing.T) {
	const policy = `
DEFINE RULE A WITH PRIORITY 1 FOR Publish TO TOPIC "a" IF USER IS "ana" THEN DENY
DEFINE RULE B WITH PRIORITY 1 FOR Publish TO TOPIC "b" IF USER IS "ana" THEN ALLOW
DEFINE RULE C WITH PRIORITY 1 FOR Publish TO TOPIC "c" IF USER IS "ana" THEN ALLOW ELSE IF USER IS "bob" THEN DENY
DEFINE RULE D WITH PRIORITY 1 FOR Publish TO TOPIC "d" IF USER IS "ana" THEN DENY ELSE DENY
DEFINE RULE E WITH PRIORITY 2 FOR Publish TO TOPIC "b" ALLOW`
	eng := decide.New()
	for _, reading := range []decide.MissingElse{decide.Opposite, decide.Abstain} {
		c := Content{Policies: []decide.File{{Name: "p.lot", Data: []byte(policy)}}, MissingElse: reading}
		require.NoError(t, c.ApplyTo(eng))
		want := decide.New(decide.WithMissingElse(reading))
		require.NoError(t, want.Load("p.lot", []byte(policy)))
		for _, user := range []string{"ana", "bob", "eve"} {
			for _, topic := range []string{"a", "b", "c", "d"} {
				id := decide.Identity{User: user}
				assert.Equal(t, want.Client(id).Publish(topic).String(), eng.Client(id).Publish(topic).String())
			}
		}
	}
}
