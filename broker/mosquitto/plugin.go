//go:build mosquitto

// Mosquitto is the topicacl plugin for Mosquitto 2.0 and 2.1. "make mosquitto-plugin"
// builds it as a shared library.
//
// This package is the border with C. Each string made by view is Mosquitto's memory and
// is freed after the call, so it goes only to functions that do not keep it.
package main

/*
#cgo linux LDFLAGS: -Wl,--unresolved-symbols=ignore-in-object-files
#cgo darwin LDFLAGS: -Wl,-undefined,dynamic_lookup
#include "plugin.h"
*/
import "C"

import (
	"log/slog"
	"os"
	"runtime"
	"unsafe"

	"github.com/topicacl/topicacl/broker/internal/plugin"
	"github.com/topicacl/topicacl/gate"
	"github.com/topicacl/topicacl/internal/program"
	"github.com/topicacl/topicacl/internal/store"
)

func main() {}

// A check needs one of Go's processors. With only two, a rule command or a reload and the
// collector would take both, and Mosquitto's thread would queue behind them for 100 ms.
func init() {
	if os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) < 4 {
		runtime.GOMAXPROCS(4)
	}
}

var (
	instances = plugin.Instances{Args: os.Args, Retained: &retained, ReadCertificates: readCertificates, Wake: func() { C.topicacl_wake() }}
	queue     = plugin.NewLogQueue(func() { C.topicacl_wake() })
	log       = queue.Logger()
)

// Only Mosquitto's own thread uses these.
var (
	commands   plugin.Commands
	deliveries gate.Deliveries
	held       plugin.Held
	retained   plugin.Retained
	sessions   *plugin.Sessions
	pacer      plugin.Pacer
	reviewed   uint64 // the changes for which a review has been started
	flushing   bool
	kicking    bool
)

// topicaclVersion and topicaclCommandTopic return a string for the caller to free.
//
//export topicaclVersion
func topicaclVersion() *C.char { return C.CString(program.Version()) }

//export topicaclCommandTopic
func topicaclCommandTopic() *C.char { return C.CString(plugin.CommandTopic) }

// topicaclOpen returns an instance, or 0 after logging why not.
//
//export topicaclOpen
func topicaclOpen(options *C.struct_mosquitto_opt, n C.int, v21 C.bool, willsAreStored *C.bool) C.uintptr_t {
	log.Info("starting", "version", program.Version())
	var settings []plugin.Option
	for _, o := range unsafe.Slice(options, n) {
		settings = append(settings, plugin.Option{Key: C.GoString(o.key), Value: C.GoString(o.value)})
	}
	if sessions == nil {
		broker := plugin.Broker{Disconnect: disconnect}
		if v21 {
			broker.Owner, broker.Unsubscribe = owner, unsubscribe
		}
		sessions = plugin.NewSessions(broker, func() { C.topicacl_wake() })
		instances.Sessions, instances.V21 = sessions, bool(v21)
	}
	handle, err := instances.Open(settings, log)
	if err != nil {
		for _, fault := range store.Faults(err) {
			log.Error("cannot start", "error", fault)
		}
		return 0
	}
	*willsAreStored = v21 && C.bool(instances.Setup(handle).StoresWills)
	return C.uintptr_t(handle)
}

// topicaclReload returns false if Mosquitto's new configuration gets round the policy.
//
//export topicaclReload
func topicaclReload(instance C.uintptr_t) C.bool {
	err := instances.Reload(plugin.Handle(instance), log)
	if err != nil {
		log.Error("cannot go on", "error", err)
	}
	return err == nil
}

//export topicaclClose
func topicaclClose(instance C.uintptr_t) {
	audit.Settle()
	commands.Close(log)
	instances.Close(plugin.Handle(instance))
}

// topicaclEnforce applies a change of the policy to the sessions, but for the present one. With
// wait it does so at once, as it may be long until the next call.
//
//export topicaclEnforce
func topicaclEnforce(present C.uintptr_t, wait C.bool) {
	if changes := instances.Changes(); changes != reviewed {
		reviewed = changes
		deliveries.Release()
		sessions.Review(bool(wait))
	}
	sessions.Enforce(append(commands.Waiting(), uintptr(present)))
}

// topicaclFlush returns whether there will be more to do.
//
//export topicaclFlush
func topicaclFlush() C.bool {
	instances.SaveHolders()
	replies, more := commands.Take()
	for _, reply := range replies {
		publish(reply.ID, plugin.ReplyTopic, reply.Payload, false)
	}
	flushing = true
	defer func() { flushing = false }()
	for _, line := range queue.Take() {
		level := C.int(C.MOSQ_LOG_INFO)
		if line.Level >= slog.LevelError {
			level = C.MOSQ_LOG_ERR
		} else if line.Level >= slog.LevelWarn {
			level = C.MOSQ_LOG_WARNING
		}
		text := C.CString(line.Text)
		C.topicacl_log(level, text)
		C.free(unsafe.Pointer(text))
	}
	return C.bool(more || len(replies) > 0 || instances.Changes() != reviewed || sessions.Pending())
}

// publish sends a message to the client of this id, or with none to every subscriber.
func publish(id, topic string, payload []byte, retain bool) {
	var to *C.char
	if id != "" {
		to = C.CString(id)
		defer C.free(unsafe.Pointer(to))
	}
	name := C.CString(topic)
	defer C.free(unsafe.Pointer(name))
	C.topicacl_publish(to, name, unsafe.Pointer(unsafe.SliceData(payload)), C.int(len(payload)), C.bool(retain))
}

func disconnect(id string) bool {
	cID := C.CString(id)
	defer C.free(unsafe.Pointer(cID))
	kicking = true
	defer func() { kicking = false }()
	return bool(C.topicacl_disconnect(cID))
}

func owner(id string) (user string, exists bool) {
	cID := C.CString(id)
	defer C.free(unsafe.Pointer(cID))
	name := C.topicacl_owner(cID)
	return C.GoString(name), name != nil
}

func unsubscribe(id, filter string) {
	cID, cFilter := C.CString(id), C.CString(filter)
	defer C.free(unsafe.Pointer(cID))
	defer C.free(unsafe.Pointer(cFilter))
	C.topicacl_unsubscribe(cID, cFilter)
}
