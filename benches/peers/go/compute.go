// The workloads of ../README.md that only compute.
package main

import (
	"math"
	"strconv"
)

func fib(n int) int {
	if n < 2 {
		return n
	}
	return fib(n-1) + fib(n-2)
}

func orbit(n int) float64 {
	x, y, vx, vy := 1.0, 0.0, 0.0, 1.0
	for ; n > 0; n-- {
		r2 := x*x + y*y
		pull := 0.001 / (r2 * math.Sqrt(r2))
		vx, vy = vx-x*pull, vy-y*pull
		x, y = x+vx*0.001, y+vy*0.001
	}
	return x*x + y*y
}

type tree struct{ left, right *tree }

func build(depth int) *tree {
	if depth == 0 {
		return nil
	}
	return &tree{build(depth - 1), build(depth - 1)}
}

func nodes(t *tree) int {
	if t == nil {
		return 0
	}
	return 1 + nodes(t.left) + nodes(t.right)
}

func trees(n int) (total int) {
	for ; n > 0; n-- {
		total += nodes(build(16))
	}
	return
}

func words(n int) (total int) {
	counts := map[string]int{}
	for seed := 1; n > 0; n, seed = n-1, seed*48271%2147483647 {
		counts["w"+strconv.Itoa(seed%50000)]++
	}
	for _, k := range counts {
		total += k * k
	}
	return
}

func folds(n int) (total int) {
	xs := make([]int, 1000)
	for i := range xs {
		xs[i] = i
	}
	for ; n > 0; n-- {
		var mapped, kept []int
		for _, x := range xs {
			mapped = append(mapped, x*n)
		}
		for _, x := range mapped {
			if x%3 != 0 {
				kept = append(kept, x)
			}
		}
		sum := 0
		for _, x := range kept {
			sum += x
		}
		total = (total + sum) % 1000000007
	}
	return
}

// partition is Hoare's, around the middle item.
func partition(xs []int, low, high int) int {
	pivot := xs[(low+high)/2]
	for i, j := low, high; ; i, j = i+1, j-1 {
		for xs[i] < pivot {
			i++
		}
		for xs[j] > pivot {
			j--
		}
		if i >= j {
			return j
		}
		xs[i], xs[j] = xs[j], xs[i]
	}
}

func sortRange(xs []int, low, high int) {
	if low < high {
		middle := partition(xs, low, high)
		sortRange(xs, low, middle)
		sortRange(xs, middle+1, high)
	}
}

func arraysort(n int) (count int) {
	var xs []int
	for seed := 1; len(xs) < n; seed = seed * 48271 % 2147483647 {
		xs = append(xs, seed)
	}
	sortRange(xs, 0, n-1)
	last := 0
	for _, x := range xs {
		if x >= last {
			count++
		}
		last = x
	}
	return
}

type expr interface{ eval(x int) int }
type number int
type variable struct{}
type plus struct{ a, b expr }
type times struct{ a, b expr }
type ifEven struct{ test, a, b expr }

func (e number) eval(int) int   { return int(e) }
func (variable) eval(x int) int { return x }
func (e *plus) eval(x int) int  { return (e.a.eval(x) + e.b.eval(x)) % 1000003 }
func (e *times) eval(x int) int { return e.a.eval(x) * e.b.eval(x) % 1000003 }
func (e *ifEven) eval(x int) int {
	if e.test.eval(x)%2 == 0 {
		return e.a.eval(x)
	}
	return e.b.eval(x)
}

func grow(depth, seed int) expr {
	if depth == 0 {
		if seed%3 == 0 {
			return variable{}
		}
		return number(seed % 10)
	}
	a, b := grow(depth-1, seed*7%1009), grow(depth-1, seed*11%1013)
	switch {
	case seed%5 == 0:
		return &ifEven{variable{}, a, b}
	case seed%2 == 0:
		return &plus{a, b}
	}
	return &times{a, b}
}

func evaluator(n int) (sum int) {
	for e := grow(10, 1); n > 0; n-- {
		sum += e.eval(n)
	}
	return
}

func stays(cx, cy float64) bool {
	x, y := 0.0, 0.0
	for left := 200; left > 0; left-- {
		if x*x+y*y > 4 {
			return false
		}
		x, y = x*x-y*y+cx, 2*x*y+cy
	}
	return true
}

func mandelbrot(n int) (total int) {
	rows, results := make(chan int), make(chan int)
	scale := func(i int) float64 { return 3 * float64(i) / float64(n) }
	for worker := 0; worker < 8; worker++ {
		go func() {
			for i := range rows {
				count := 0
				for j := 0; j < n; j++ {
					if stays(scale(j)-2, scale(i)-1.5) {
						count++
					}
				}
				results <- count
			}
		}()
	}
	go func() {
		for i := 0; i < n; i++ {
			rows <- i
		}
	}()
	for i := 0; i < n; i++ {
		total += <-results
	}
	return
}
