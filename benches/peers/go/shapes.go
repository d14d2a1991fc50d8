// The workloads of ../README.md that only Go and pivm have.
package main

import (
	"context"
	"reflect"
	"sort"
	"strconv"
	"sync"
	"time"
)

func server(n int) int {
	return call(n, func(r request) { go func() { r.reply <- r.x + 1 }() })
}

func guarded(n int) int {
	answer := func(r request) {
		defer func() {
			if x, refused := recover().(int); refused {
				r.reply <- x + 1
			}
		}()
		if r.x%16 == 0 {
			panic(r.x)
		}
		r.reply <- r.x + 1
	}
	return call(n, func(r request) { go answer(r) })
}

func records(n int) int {
	type record struct {
		name  string
		marks []int
	}
	source := make(chan record)
	go func() {
		for i := 0; i < n; i++ {
			source <- record{"item " + strconv.Itoa(i), []int{1, 2, 3}}
		}
	}()
	last := source
	for _, tag := range []string{"-a", "-b", "-c"} {
		from, to := last, make(chan record)
		go func() {
			for r := range from {
				to <- record{r.name + tag, append(r.marks, 1)}
			}
		}()
		last = to
	}
	total := 0
	for i := 0; i < n; i++ {
		if r := <-last; r.name == "item "+strconv.Itoa(i)+"-a-b-c" {
			for _, mark := range r.marks {
				total += mark
			}
		}
	}
	return total
}

// sorted uses slices and the library's sort, as a Go programmer would.
func sorted(list []int, depth int) []int {
	if depth == 0 || len(list) == 0 {
		sort.Ints(list)
		return list
	}
	var low, high []int
	for _, x := range list[1:] {
		if x < list[0] {
			low = append(low, x)
		} else {
			high = append(high, x)
		}
	}
	left := make(chan []int)
	go func() { left <- sorted(low, depth-1) }()
	right := sorted(high, depth-1)
	return append(append(<-left, list[0]), right...)
}

func quicksort(n int) int {
	list, seed := make([]int, n), 1
	for i := range list {
		list[n-1-i], seed = seed, seed*48271%2147483647
	}
	last, count := 0, 0
	for _, x := range sorted(list, 8) {
		if x >= last {
			count++
		}
		last = x
	}
	return count
}

type queen struct {
	row, column int
	rest        *queen
}

func ways(n, row int, board *queen) int {
	if row == n {
		return 1
	}
	total := 0
columns:
	for column := 0; column < n; column++ {
		for q := board; q != nil; q = q.rest {
			if q.column == column || q.row-q.column == row-column || q.row+q.column == row+column {
				continue columns
			}
		}
		total += ways(n, row+1, &queen{row, column, board})
	}
	return total
}

func queens(n int) int {
	return gather(n, func(column int) int { return ways(n, 1, &queen{0, column, nil}) })
}

func dining(n int) int {
	const seats = 16
	type fork struct{ take, put chan struct{} }
	forks := make([]fork, seats)
	for i := range forks {
		f := fork{make(chan struct{}), make(chan struct{})}
		forks[i] = f
		go func() {
			for {
				f.take <- struct{}{}
				<-f.put
			}
		}()
	}
	sit, leave := make(chan struct{}), make(chan struct{})
	go func() {
		for seated := 0; ; {
			offered := sit
			if seated == seats-1 {
				offered = nil
			}
			select {
			case <-offered:
				seated++
			case <-leave:
				seated--
			}
		}
	}()
	return gather(seats, func(seat int) int {
		left, right, eaten := forks[seat], forks[(seat+1)%seats], 0
		for ; eaten < n/seats; eaten++ {
			sit <- struct{}{}
			select {
			case <-left.take:
				<-right.take
			case <-right.take:
				<-left.take
			}
			left.put <- struct{}{}
			right.put <- struct{}{}
			leave <- struct{}{}
		}
		return eaten
	})
}

func deadline(n int) int {
	requests := make(chan request)
	go func() {
		for r := range requests {
			go func(r request) { r.reply <- r.x + 1 }(r)
		}
	}()
	return gather(64, func(int) (x int) {
		for left := n / 64; left > 0; left-- {
			ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
			reply := make(chan int)
			requests <- request{x, reply}
			select {
			case x = <-reply:
			case <-ctx.Done():
				x = 0
			}
			cancel()
		}
		return
	})
}

func named(n int) int {
	up, down, read := make(chan struct{}), make(chan struct{}), make(chan int)
	go func() {
		for k := 0; ; {
			select {
			case <-up:
				k += 2
			case <-down:
				k--
			case read <- k:
				return
			}
		}
	}()
	var clients sync.WaitGroup
	for i := 0; i < 16; i++ {
		clients.Add(1)
		go func() {
			for left := n / 32; left > 0; left-- {
				up <- struct{}{}
				down <- struct{}{}
			}
			clients.Done()
		}()
	}
	clients.Wait()
	return <-read
}

func buffered(n int) int {
	buffer := make(chan int, 128)
	return gather(4, func(int) (total int) {
		go func() {
			for left := n / 4; left > 0; left-- {
				buffer <- left
			}
		}()
		for left := n / 4; left > 0; left-- {
			total += <-buffer
		}
		return
	})
}

func merge(n int) (total int) {
	cases := make([]reflect.SelectCase, 32)
	for i := range cases {
		c := make(chan int)
		cases[i] = reflect.SelectCase{Dir: reflect.SelectRecv, Chan: reflect.ValueOf(c)}
		go func() {
			for left := n / 32; left > 0; left-- {
				c <- left
			}
		}()
	}
	for left := n; left > 0; left-- {
		_, x, _ := reflect.Select(cases)
		total += int(x.Int())
	}
	return
}

func race(n int) int {
	var servers [3]chan request
	for i := range servers {
		requests := make(chan request)
		servers[i] = requests
		go func() {
			for r := range requests {
				go func(r request) { r.reply <- r.x + 1 }(r)
			}
		}()
	}
	return gather(64, func(int) (x int) {
		for left := n / 64; left > 0; left-- {
			ctx, cancel := context.WithCancel(context.Background())
			results := make(chan int)
			for _, requests := range servers {
				go func(requests chan request, r request) {
					select {
					case requests <- r:
					case <-ctx.Done():
						return
					}
					select {
					case y := <-r.reply:
						select {
						case results <- y:
						case <-ctx.Done():
						}
					case <-ctx.Done():
					}
				}(requests, request{x, make(chan int, 1)})
			}
			x = <-results
			cancel()
		}
		return
	})
}

func store(n int) int {
	type call struct {
		key   int
		reply chan int
	}
	add := make(chan call)
	go func() {
		counts := map[int]int{}
		for c := range add {
			counts[c.key]++
			c.reply <- counts[c.key]
		}
	}()
	return gather(crowd, func(i int) (total int) {
		for left, seed := n/crowd, i+1; left > 0; left, seed = left-1, seed*48271%2147483647 {
			reply := make(chan int)
			add <- call{seed % 10000, reply}
			total += <-reply
		}
		return
	})
}
