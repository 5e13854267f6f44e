package request_test

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/program/request"
)

func TestRead(t *testing.T) {
	long := strings.Repeat("a", 200_000)
	r := request.NewReader(strings.NewReader("\ufeff" +
		`{"op":"Publish","topic":"a\/\u00e9\ud834\udd1e","user":"u","client_id":"c","tags":["T"],"groups":["G","H"]}` + "\r\n \r\n" +
		`{"op":"connect","topic":null,"tags":null,"attributes":null,"address":null,"retain":null}` + "\n" +
		`{"retain":true,"op":"publish","attributes":{"site":"north","a=b":""},"address":"FD00:0::7"}` + "\n" +
		`{"op":"subscribe","retain":false,"attributes":{}}` + "\n" +
		`{"op":"receive","topic":"` + long + `"}`))
	for _, want := range []request.Request{
		{Op: "publish", Topic: "a/é𝄞", User: "u", ClientID: "c", Tags: []string{"T"}, Groups: []string{"G", "H"}},
		{Op: "Connect"},
		{Op: "publish", Retain: true, Attributes: map[string]string{"site": "north", "a=b": ""}, Address: "fd00::7"},
		{Op: "subscribe", Attributes: map[string]string{}},
		{Op: "receive", Topic: long},
	} {
		got, err := r.Read()
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
	_, err := r.Read()
	assert.Equal(t, io.EOF, err)
}

func TestBrokenTopicsStayBroken(t *testing.T) {
	for _, topic := range []string{"\xff", "\xed\xa0\x80", `\ud800`, `\udc00\ud800`, `\ud800\u0041`, "\xc3" + `\udca9`} {
		req, err := request.NewReader(strings.NewReader(`{"op":"publish","topic":"` + topic + `"}`)).Read()
		require.NoError(t, err)
		assert.False(t, utf8.ValidString(req.Topic), "%q", topic)
	}
}

func TestBadLineSparesTheNext(t *testing.T) {
	for _, c := range []struct{ line, want string }{
		{`{}`, `column 1: the key "op" is missing`},
		{`[]`, "expected an object, found a list"},
		{`{"op":null}`, "expected a string, found null"},
		{`{"op":"shelcommand"}`, `column 7: unknown operation "shelcommand"; did you mean ShellCommand?`},
		{`{"op":"x"}`, "want publish, receive, subscribe or a scope"},
		{`{"op":"Connect","User":"a"}`, `unknown key "User"`},
		{`{"op":"Connect","user":"a","user":"b"}`, `the key "user" is repeated`},
		{`{"op":"Connect","user":"\udc00"}`, "half of a surrogate pair"},
		{`{"op":"Connect","tags":"T"}`, "expected a list, found a string"},
		{`{"op":"Connect","tags":[` + strings.Repeat(`"",`, 50_000) + `""]}`, "limit of 50000 entries"},
		{`{"op":"PublishRetained"}`, "ask publish, with retain"},
		{`{"op":"SubscribeFilter"}`, "ask subscribe"},
		{`{"retain":true,"op":"receive"}`, "column 2: retain goes only with publish"},
		{`{"op":"publish","retain":"true"}`, "column 26: expected true or false"},
		{`{"op":"publish","retain":1}`, "expected true or false"},
		{`{"op":"Connect","attribute":{}}`, "did you mean attributes?"},
		{`{"op":"Connect","attributes":["a"]}`, "expected an object, found a list"},
		{`{"op":"Connect","attributes":{"a":7}}`, "expected a string, found 7"},
		{`{"op":"Connect","attributes":{"a":null}}`, "expected a string, found null"},
		{`{"op":"Connect","attributes":{"a":"","a":"b"}}`, `the key "a" is repeated`},
		{`{"op":"Connect","attributes":{"":"b"}}`, "key is empty"},
		{`{"op":"Connect","address":"localhost"}`, `column 27: "localhost" is not an IP address, such as`},
		{`{"op":"Connect","address":"010.1.2.3"}`, "is not an IP address"},
		{`{"op":"Connect","address":""}`, "leave it out if it is unknown"},
		{`{"op":"Connect","address":"[::1]:1883"}`, "leave out the port"},
		{`{"op":"Connect","address":"10.0.0.0/8"}`, "not a prefix"},
		{`{"op":"Connect","address":7}`, "expected a string, found 7"},
		{`{"op":"Connect"}{"op":"Connect"}`, "expected nothing after"},
		{`{"op":"Connect"}` + strings.Repeat(" ", 17<<20) + "x", "longer than the limit"},
	} {
		r := request.NewReader(strings.NewReader(c.line + "\n" + `{"op":"receive"}`))
		_, err := r.Read()
		var bad *request.LineError
		require.ErrorAs(t, err, &bad)
		assert.ErrorContains(t, err, c.want)
		next, err := r.Read()
		require.NoError(t, err)
		assert.Equal(t, request.Receive, next.Op)
	}
}

func TestInputThatCannotGoOn(t *testing.T) {
	_, err := request.NewReader(strings.NewReader("\xff\xfe{\x00")).Read()
	assert.ErrorContains(t, err, "UTF-16")
	_, err = request.NewReader(iotest.ErrReader(io.ErrClosedPipe)).Read()
	assert.ErrorIs(t, err, io.ErrClosedPipe)
}
