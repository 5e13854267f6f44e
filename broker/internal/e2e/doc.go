// Package e2e tests both adapters from outside: each broker is a process on loopback,
// and the clients are Eclipse Paho and Mosquitto's commands.
package e2e
