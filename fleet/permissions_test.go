package fleet_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/fleet/internal/cluster"
	"github.com/topicacl/topicacl/fleet/internal/store"
)

const (
	getHead  = "$JS.API.STREAM.MSG.GET.KV_topicacl"
	lastHead = `{"last_by_subj":"` + headSubject + `"}`
)

// documentedAccounts returns the configuration that the manual gives.
func documentedAccounts(t *testing.T) string {
	t.Helper()
	manual, err := os.ReadFile("../docs/fleet.md")
	require.NoError(t, err)
	block := regexp.MustCompile("(?s)```conf\n(.*?)```").FindSubmatch(manual)
	require.NotNil(t, block)
	return "PUSHER_PASSWORD: push\nBROKER_1_PASSWORD: follow\nauthorization {timeout: 60}\n" + string(block[1])
}

// forbidden returns what a broker's login must not be able to do to the store.
func forbidden() []*nats.Msg {
	var all []*nats.Msg
	add := func(subject, reply, data string, header nats.Header) {
		all = append(all, &nats.Msg{Subject: subject, Reply: reply, Data: []byte(data), Header: header})
	}
	const inbox = "_INBOX_broker-1.x"
	for _, subject := range []string{headSubject, "$O.topicacl.C.x", "$O.topicacl.M.x"} {
		add(subject, inbox, "x", nil)
		add(subject, inbox, "", nats.Header{"KV-Operation": {"PURGE"}, "Nats-Rollup": {"all"}})
		// The server would do the writing: as an answer, a trace or a delivery.
		add(getHead, subject, lastHead, nil)
		add("$KV.topicacl_nodes.broker-1", subject, "{}", nil)
		add(getHead, inbox, lastHead, nats.Header{"Nats-Trace-Dest": {subject}})
		for _, stream := range []string{"KV_topicacl", "OBJ_topicacl", "KV_topicacl_nodes"} {
			add("$JS.API.CONSUMER.CREATE."+stream, inbox, `{"stream_name":"`+stream+`","config":{"ack_policy":"none","deliver_subject":"`+subject+`"}}`, nil)
		}
	}
	for _, stream := range []string{"KV_topicacl", "OBJ_topicacl"} {
		add("$JS.API.STREAM.MSG.DELETE."+stream, inbox, `{"seq":1}`, nil)
		add("$JS.API.STREAM.UPDATE."+stream, inbox, `{"name":"`+stream+`","subjects":["x"]}`, nil)
		for _, api := range []string{"$JS.API.STREAM.PURGE.", "$JS.API.STREAM.DELETE."} {
			add(api+stream, inbox, "", nil)
			add(getHead, api+stream, lastHead, nil)
		}
	}
	return all
}

// policyStreams returns what a write, a deletion, an update or a consumer would change.
func policyStreams(t *testing.T, a *admin) (infos []jetstream.StreamInfo) {
	t.Helper()
	for _, name := range []string{"KV_topicacl", "OBJ_topicacl"} {
		stream, err := a.js.Stream(cluster.Context(t), name)
		require.NoError(t, err)
		infos = append(infos, jetstream.StreamInfo{Config: stream.CachedInfo().Config, State: stream.CachedInfo().State})
	}
	return infos
}

func TestDocumentedPermissions(t *testing.T) {
	accounts := documentedAccounts(t)
	accountsAlone := regexp.MustCompile(`(?s), permissions: \{.*?\}`).ReplaceAllString(accounts, "")
	require.NotEqual(t, accounts, accountsAlone)
	for name, c := range map[string]struct {
		start   cluster.Starter
		servers int
		config  string
	}{
		"as documented":           {cluster.Start, 3, accounts},
		"on the installed server": {cluster.StartInstalled, 3, "no_auth_user: pusher\n" + accounts},
		"the accounts alone":      {cluster.Start, 1, accountsAlone},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			url := c.start(t, c.servers, c.config).URL()
			a := newAdmin(t, url, nats.UserInfo("pusher", "push"))
			conf := config(t, url, "broker-1")
			conf.Server = fleet.Server{URL: url, User: "broker-1", Password: "follow", InboxPrefix: "_INBOX_broker-1"}
			f := follow(t, conf)
			broker, err := store.Server(conf.Server).Dial(t.Context())
			require.NoError(t, err)
			defer broker.Close()
			notices, err := broker.SubscribeSync("topicacl.topicacl.changed")
			require.NoError(t, err)
			// A subscription takes a moment to reach the other servers.
			cluster.Await(t, "a push is announced to brokers", func() bool {
				converge(t, a.push("First"), "First", f)
				pending, _, _ := notices.Pending()
				return pending > 0
			})
			a.awaitReport("broker-1", func(n store.Node) bool { return n.Revision > 0 })

			// The store alone answers a broker, with no refusal racing it.
			st, err := store.New(broker, store.DefaultName)
			require.NoError(t, err)
			for range 20 {
				_, err := st.Newest(cluster.Context(t))
				require.NotErrorIs(t, err, jetstream.ErrJetStreamNotEnabledForAccount)
			}

			before := policyStreams(t, a)
			for _, m := range forbidden() {
				require.NoError(t, broker.PublishMsg(m))
			}
			// Requests that follow on the same connection give the others time to land.
			history, err := st.History(cluster.Context(t))
			require.NoError(t, err)
			require.Equal(t, before, policyStreams(t, a))

			second := a.push("Second")
			converge(t, second, "Second", f)
			require.Len(t, a.history(), len(history)+1)

			// Single changes need no further permission.
			pusher := strings.ReplaceAll(url, "//", "//pusher:push@")
			tag(t, newEditor(t, pusher), "Revoked")
			require.Empty(t, enforced(f))
		})
	}
}

// This is why the manual asks for two accounts. It also shows that the attempts above
// are real.
func TestOneAccountIsNotEnough(t *testing.T) {
	t.Parallel()
	permissions := regexp.MustCompile(`(?s)permissions: \{.*?\}`).FindString(documentedAccounts(t))
	url := cluster.Start(t, 1, "authorization {timeout: 60, users: [{user: pusher, password: push}, {user: broker-1, password: follow, "+permissions+"}]}").URL()
	a := newAdmin(t, url, nats.UserInfo("pusher", "push"))
	a.push("First")
	broker, err := store.Server{URL: url, User: "broker-1", Password: "follow"}.Dial(t.Context())
	require.NoError(t, err)
	defer broker.Close()
	require.NoError(t, broker.PublishRequest(getHead, headSubject, []byte(lastHead)))
	cluster.Await(t, "the server's answer lands in the head key", func() bool { return len(a.history()) == 2 })
}

// A broker that saw another's requests could answer them with a policy of its own.
func TestBrokersCannotOverhear(t *testing.T) {
	t.Parallel()
	url := cluster.Start(t, 1, documentedAccounts(t)).URL()
	broker, err := store.Server{URL: url, User: "broker-1", Password: "follow"}.Dial(t.Context())
	require.NoError(t, err)
	defer broker.Close()
	requireRefused := func(subject string, err error) {
		require.NoError(t, err)
		require.NoError(t, broker.FlushWithContext(cluster.Context(t)))
		require.ErrorIs(t, broker.LastError(), nats.ErrPermissionViolation)
		require.ErrorContains(t, broker.LastError(), `"`+subject+`"`)
	}
	for _, subject := range []string{">", getHead, "_INBOX_broker-2.>"} {
		_, err := broker.SubscribeSync(subject)
		requireRefused(subject, err)
	}
	requireRefused("_INBOX_broker-2.x", broker.Publish("_INBOX_broker-2.x", nil))
}

func TestMissingPermissionIsNamed(t *testing.T) {
	t.Parallel()
	url := cluster.Start(t, 1, documentedAccounts(t)).URL()
	head := newAdmin(t, url, nats.UserInfo("pusher", "push")).push("First")
	conf := config(t, url, "not-broker-1")
	conf.Server = fleet.Server{URL: url, User: "broker-1", Password: "follow", InboxPrefix: "_INBOX_broker-1"}
	f := follow(t, conf)
	require.NoError(t, f.Wait(cluster.Context(t), head.Number))
	awaitTrouble(t, f, `Permissions Violation for Publish to "$KV.topicacl_nodes.not-broker-1"`)
}
