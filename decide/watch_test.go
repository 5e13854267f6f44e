package decide_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
)

func TestChangesDuringACallShareTheNext(t *testing.T) {
	eng := decide.New()
	seen, resume := make(chan uint64), make(chan struct{})
	stop := eng.OnChange(func() {
		seen <- eng.Changes()
		<-resume
	})
	defer stop()
	defer close(resume)

	eng.SetUser("ana", decide.User{})
	assert.EqualValues(t, 1, <-seen)
	eng.RemoveUser("ana")
	require.NoError(t, eng.Load("policy.lot", nil))
	require.Error(t, eng.Remove("Absent"), "which is no change")
	resume <- struct{}{}
	assert.EqualValues(t, 3, <-seen)
	stop()
}
