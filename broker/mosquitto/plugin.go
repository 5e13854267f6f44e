//go:build mosquitto

// Mosquitto is the topicacl plugin for Mosquitto 2.0. "make mosquitto-plugin" builds
// it as a shared library.
//
// This file is the border with C. Each string made by view is Mosquitto's memory and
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
	"unsafe"

	"github.com/topicacl/topicacl/broker/internal/gate"
	"github.com/topicacl/topicacl/broker/internal/plugin"
	"github.com/topicacl/topicacl/broker/internal/store"
)

func main() {}

// Only Mosquitto's thread uses these, but for the queue, which has a lock.
var (
	instances plugin.Instances
	queue     = plugin.NewLogQueue(func() { C.topicacl_log_waits() })
	pacer     plugin.Pacer
	flushing  bool
)

func view(s *C.char, n C.size_t) string { return unsafe.String((*byte)(unsafe.Pointer(s)), n) }

func gateOf(r *C.struct_request) *gate.Gate { return instances.Gate(plugin.Handle(r.instance)) }

func clientOf(r *C.struct_request) *gate.Client {
	return gateOf(r).Client(uintptr(r.address), view(r.user, r.user_len), view(r.id, r.id_len))
}

//export topicaclCheck
func topicaclCheck(r *C.struct_request) C.bool {
	pacer.Call()
	c := clientOf(r)
	topic := view(r.topic, r.topic_len)
	switch r.access {
	case C.MOSQ_ACL_WRITE:
		return C.bool(c.Publish(topic))
	case C.MOSQ_ACL_READ:
		if flushing { // With "log_dest topic", to log this denial would cause the next.
			return C.bool(c.CouldReceive(topic))
		}
		return C.bool(c.Receive(topic))
	case C.MOSQ_ACL_SUBSCRIBE:
		return C.bool(c.Subscribe(topic))
	}
	return false
}

//export topicaclConnect
func topicaclConnect(r *C.struct_request) C.bool {
	return C.bool(gateOf(r).Stranger(view(r.user, r.user_len), view(r.id, r.id_len)).Connect())
}

//export topicaclForget
func topicaclForget(r *C.struct_request) { gateOf(r).Forget(uintptr(r.address), view(r.id, r.id_len)) }

//export topicaclCommand
func topicaclCommand(r *C.struct_request, payload unsafe.Pointer, n C.uint32_t) {
	c := clientOf(r)
	reply := c.Command(unsafe.Slice((*byte)(payload), n))
	topic := C.CString(plugin.Topics.Reply)
	defer C.free(unsafe.Pointer(topic))
	C.topicacl_reply(r.id, topic, unsafe.Pointer(&reply[0]), C.int(len(reply)))
}

// topicaclCommandTopic returns a string for the caller to free.
//
//export topicaclCommandTopic
func topicaclCommandTopic() *C.char { return C.CString(plugin.Topics.Command) }

// topicaclOpen returns an instance, or 0 after logging why not.
//
//export topicaclOpen
func topicaclOpen(options *C.struct_mosquitto_opt, n C.int) C.uintptr_t {
	var settings []plugin.Option
	for _, o := range unsafe.Slice(options, n) {
		settings = append(settings, plugin.Option{Key: C.GoString(o.key), Value: C.GoString(o.value)})
	}
	log := queue.Logger()
	handle, err := instances.Open(settings, log)
	if err != nil {
		for _, fault := range store.Faults(err) {
			log.Error("cannot start", "error", fault)
		}
	}
	return C.uintptr_t(handle)
}

//export topicaclReload
func topicaclReload(instance C.uintptr_t) {
	_ = instances.Gate(plugin.Handle(instance)).Reload() // It logs its error.
}

//export topicaclClose
func topicaclClose(instance C.uintptr_t) { instances.Close(plugin.Handle(instance)) }

//export topicaclFlushLog
func topicaclFlushLog() {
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
}
