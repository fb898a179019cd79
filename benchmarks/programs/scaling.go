// The programs of workloads.py in Go, on as many processors as GOMAXPROCS says.
// Usage: scaling WORKLOAD. Prints the figures as a line of JSON.
package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
)

const (
	duration      = 0.5 // seconds
	pairCount     = 100
	pipelineCount = 16
	relays        = 3
	capacity      = 16
	loners        = 8
	children      = 10
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func expect(found, expected int) {
	if found != expected {
		panic(fmt.Sprintf("expected %d, and found %d", expected, found))
	}
}

// sumOf runs size goroutines, and adds up what they return.
func sumOf(size int, body func() int) (total int) {
	results := make(chan int, size)
	for i := 0; i < size; i++ {
		go func() { results <- body() }()
	}
	for i := 0; i < size; i++ {
		total += <-results
	}
	return total
}

func compute(steps int) (total int) {
	for step := 0; step < steps; step++ {
		total = (total + step*step) % 1009
	}
	return total
}

func play(mine, theirs chan struct{}, count, work int) (total int) {
	for i := 0; i < count; i++ {
		<-mine
		total += compute(work)
		theirs <- struct{}{}
	}
	return total
}

func pairs(count, work int) int {
	expect(sumOf(pairCount, func() int {
		ping, pong, partner := make(chan struct{}, 1), make(chan struct{}, 1), make(chan int)
		ping <- struct{}{}
		go func() { partner <- play(pong, ping, count, work) }()
		total := play(ping, pong, count, work) + <-partner
		expect(len(ping)-len(pong), 1)
		return total
	}), 2*pairCount*count*compute(work))
	return 2 * pairCount * count
}

func produce(out chan int, count int) {
	for number := 0; number < count; number++ {
		out <- number
	}
}

func relay(in, out chan int, count int) {
	for i := 0; i < count; i++ {
		out <- <-in + 1
	}
}

func consume(in chan int, count int) (total int) {
	for i := 0; i < count; i++ {
		total += <-in
	}
	return total
}

func pipelines(count int) int {
	expect(sumOf(pipelineCount, func() int {
		last := make(chan int, capacity)
		go produce(last, count)
		for i := 0; i < relays; i++ {
			next := make(chan int, capacity)
			go relay(last, next, count)
			last = next
		}
		return consume(last, count)
	}), pipelineCount*(count*(count-1)/2+relays*count))
	return pipelineCount * (relays + 1) * count
}

func oneChannel(count int) int {
	channel := make(chan int, capacity)
	expect(sumOf(pairCount, func() int {
		go produce(channel, count)
		return consume(channel, count)
	}), pairCount*count*(count-1)/2)
	return pairCount * count
}

type account struct {
	mutex   sync.Mutex
	balance int
	_       [112]byte // so that two accounts are never on one cache line
}

func (a *account) deposit(count int) {
	for i := 0; i < count; i++ {
		a.mutex.Lock()
		a.balance++
		a.mutex.Unlock()
	}
}

func ownMutexes(count int) int {
	expect(sumOf(loners, func() int {
		var own account
		own.deposit(count)
		return own.balance
	}), loners*count)
	return loners * count
}

func oneMutex(count int) int {
	var shared account
	sumOf(2*pairCount, func() int { shared.deposit(count); return 0 })
	expect(shared.balance, 2*pairCount*count)
	return shared.balance
}

func spawners(count int) int {
	expect(sumOf(loners, func() (total int) {
		for i := 0; i < count; i++ {
			total += sumOf(children, func() int { return 2 })
		}
		return total
	}), 2*loners*children*count)
	return loners * children * count
}

func connection(descriptor int) net.Conn {
	file := os.NewFile(uintptr(descriptor), "socket")
	defer file.Close()
	made, err := net.FileConn(file)
	check(err)
	return made
}

func answer(far net.Conn) {
	defer far.Close()
	buffer := make([]byte, 4096)
	for size, err := far.Read(buffer); err == nil; size, err = far.Read(buffer) {
		_, err = far.Write(buffer[:size])
		check(err)
	}
}

func ask(near net.Conn, count int) (intact int) {
	defer near.Close()
	message, buffer := bytes.Repeat([]byte("treadle!"), 8), make([]byte, 4096)
	for i := 0; i < count; i++ {
		_, err := near.Write(message)
		check(err)
		size, err := near.Read(buffer)
		check(err)
		if bytes.Equal(buffer[:size], message) {
			intact++
		}
	}
	return intact
}

func echo(count int) int {
	expect(sumOf(pairCount, func() int {
		ends, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
		check(err)
		go answer(connection(ends[0]))
		return ask(connection(ends[1]), count)
	}), pairCount*count)
	return pairCount * count
}

func timed(workload func(int) int, count int) (operations int, seconds float64) {
	start := time.Now()
	operations = workload(count)
	return operations, time.Since(start).Seconds()
}

// countFor is the count that should last for the duration, judged from shorter runs.
func countFor(workload func(int) int) int {
	for count := 4; ; count *= 2 {
		if _, seconds := timed(workload, count); seconds >= duration/5 {
			return int(float64(count)*duration/seconds) + 1
		}
	}
}

func main() {
	const work = 500 // steps of compute: about 2 µs
	workload := map[string]func(int) int{
		"pairs":     func(count int) int { return pairs(count, 0) },
		"work":      func(count int) int { return pairs(count, work) },
		"pipelines": pipelines, "own-mutex": ownMutexes, "spawn": spawners,
		"one-mutex": oneMutex, "one-channel": oneChannel, "echo": echo,
	}[os.Args[1]]
	operations, seconds := timed(workload, countFor(workload))
	figures := map[string]float64{"value": float64(operations) / seconds, "seconds": seconds}
	check(json.NewEncoder(os.Stdout).Encode(figures))
}
