// The jobs in Go, on one processor as Treadle runs them on one carrier.
// Usage: peer JOB. Prints the figures as a line of JSON.
package main

import (
	"encoding/json"
	"io"
	"net"
	"os"
	"regexp"
	"runtime"
	"sort"
	"strconv"
	"sync"
	"time"
)

type figures map[string]float64

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// nanosecondsEach is the cost of one repetition, from the first batch that lasts long enough.
func nanosecondsEach(repeat func(count int)) float64 {
	for count := 2; ; count *= 2 {
		start := time.Now()
		repeat(count)
		if elapsed := time.Since(start); elapsed >= 150*time.Millisecond {
			return float64(elapsed.Nanoseconds()) / float64(count)
		}
	}
}

// together runs size goroutines and waits for them.
func together(size int, body func()) {
	var group sync.WaitGroup
	group.Add(size)
	for i := 0; i < size; i++ {
		go func() { body(); group.Done() }()
	}
	group.Wait()
}

func yields() figures {
	return figures{"value": nanosecondsEach(func(count int) {
		together(2, func() {
			for i := 0; i < count; i++ {
				runtime.Gosched()
			}
		})
	}) / 2}
}

func rally(count int) {
	there, back := make(chan int), make(chan int)
	go func() {
		for number := range there {
			back <- number
		}
	}()
	for i := 0; i < count; i++ {
		there <- i
		<-back
	}
	close(there)
}

func handoff() figures { return figures{"value": nanosecondsEach(rally) / 2} }

func channel() figures { return figures{"value": nanosecondsEach(rally)} }

// ring passes one token round. The first lap starts the goroutines, and is not timed.
func ring() figures {
	const size, laps = 100000, 5
	first := make(chan int)
	last := first
	for i := 0; i < size; i++ {
		own, following := last, make(chan int, 1)
		go func() {
			for token := range own {
				following <- token
			}
		}()
		last = following
	}
	lap := func() { first <- 0; <-last }
	lap()
	start := time.Now()
	for i := 0; i < laps; i++ {
		lap()
	}
	return figures{"value": float64(time.Since(start).Nanoseconds()) / (size * laps)}
}

func spawn() figures {
	const batch = 1000
	return figures{"value": nanosecondsEach(func(count int) {
		for i := 0; i < count; i++ {
			together(batch, func() {})
		}
	}) / batch}
}

func mutex() figures {
	var lock sync.Mutex
	return figures{"value": nanosecondsEach(func(count int) {
		for i := 0; i < count; i++ {
			lock.Lock()
			lock.Unlock()
		}
	})}
}

func lateness() figures {
	for i := 0; i < 8; i++ {
		go func() {
			for {
			}
		}()
	}
	runtime.Gosched()
	var late []float64
	for end := time.Now().Add(1500 * time.Millisecond); time.Now().Before(end); {
		start := time.Now()
		time.Sleep(time.Millisecond)
		late = append(late, float64(time.Since(start)-time.Millisecond)/1000)
	}
	sort.Float64s(late)
	return figures{"value": late[len(late)*99/100], "median": late[len(late)/2], "samples": float64(len(late))}
}

// memoryKiB is this process's resident memory and page tables.
func memoryKiB() (total float64) {
	status, err := os.ReadFile("/proc/self/status")
	check(err)
	for _, match := range regexp.MustCompile(`Vm(?:RSS|PTE):\s+(\d+)`).FindAllSubmatch(status, -1) {
		amount, err := strconv.ParseFloat(string(match[1]), 64)
		check(err)
		total += amount
	}
	return total
}

// crowd starts goroutines that wait for ever, and returns when all have run.
func crowd(count int) {
	var arrived sync.WaitGroup
	gate := make(chan int)
	arrived.Add(count)
	for i := 0; i < count; i++ {
		go func() { arrived.Done(); <-gate }()
	}
	arrived.Wait()
}

func parked() figures {
	const count = 100000
	before := memoryKiB()
	crowd(count)
	return figures{"value": (memoryKiB() - before) / count, "threads": count}
}

func started() figures {
	const count = 1000000
	start := time.Now()
	crowd(count)
	return figures{"value": float64(time.Since(start).Microseconds()) / count, "threads": count}
}

// echo serves the listening socket that is its standard input, until the process is ended.
func echo() figures {
	listener, err := net.FileListener(os.Stdin)
	check(err)
	for {
		connection, err := listener.Accept()
		check(err)
		go func() {
			defer connection.Close()
			// The wrappers hide the connection's type, which would make the copy a splice.
			io.CopyBuffer(struct{ io.Writer }{connection}, struct{ io.Reader }{connection}, make([]byte, 4096))
		}()
	}
}

func main() {
	runtime.GOMAXPROCS(1)
	jobs := map[string]func() figures{
		"yields": yields, "handoff": handoff, "channel": channel, "spawn": spawn,
		"mutex": mutex, "lateness": lateness, "parked": parked, "started": started, "ring": ring, "echo": echo,
	}
	check(json.NewEncoder(os.Stdout).Encode(jobs[os.Args[1]]()))
}
