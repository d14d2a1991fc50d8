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
