-- The workloads of ../README.md that only compute, for LuaJIT. It has one thread, and its numbers are floats.
local workloads = {}

local function fib(n)
  if n < 2 then return n end
  return fib(n - 1) + fib(n - 2)
end
workloads.fib = fib

function workloads.collatz(n)
  local total = 0
  for start = 1, n do
    local x = start
    while x ~= 1 do
      x = x % 2 == 0 and x / 2 or 3 * x + 1
      total = total + 1
    end
  end
  return total
end

function workloads.orbit(n)
  local x, y, vx, vy = 1, 0, 0, 1
  for _ = 1, n do
    local r2 = x * x + y * y
    local pull = 0.001 / (r2 * math.sqrt(r2))
    vx, vy = vx - x * pull, vy - y * pull
    x, y = x + vx * 0.001, y + vy * 0.001
  end
  return string.format("%.2f", x * x + y * y)
end

local function build(depth)
  return depth > 0 and { build(depth - 1), build(depth - 1) }
end

local function nodes(tree)
  return tree and 1 + nodes(tree[1]) + nodes(tree[2]) or 0
end

function workloads.trees(n)
  local total = 0
  for _ = 1, n do total = total + nodes(build(16)) end
  return total
end

local function map(xs, f)
  local ys = {}
  for i = 1, #xs do ys[i] = f(xs[i]) end
  return ys
end

local function filter(xs, test)
  local ys, count = {}, 0
  for i = 1, #xs do
    if test(xs[i]) then
      count = count + 1
      ys[count] = xs[i]
    end
  end
  return ys
end

local function fold(xs, state, f)
  for i = 1, #xs do state = f(state, xs[i]) end
  return state
end

function workloads.folds(n)
  local xs, total = {}, 0
  for i = 1, 1000 do xs[i] = i - 1 end
  for k = n, 1, -1 do
    local kept = filter(map(xs, function(x) return x * k end), function(x) return x % 3 ~= 0 end)
    total = (total + fold(kept, 0, function(a, x) return a + x end)) % 1000000007
  end
  return total
end

local function safe(row, column, board)
  while board do
    local r, c = board.row, board.column
    if c == column or r - c == row - column or r + c == row + column then return false end
    board = board.rest
  end
  return true
end

local function ways(n, row, board)
  if row == n then return 1 end
  local total = 0
  for column = 0, n - 1 do
    if safe(row, column, board) then
      total = total + ways(n, row + 1, { row = row, column = column, rest = board })
    end
  end
  return total
end

function workloads.queens(n)
  return ways(n, 0, false)
end

local function sort(xs, low, high)
  if low >= high then return end
  local pivot, i, j = xs[math.floor((low + high) / 2)], low, high
  while true do
    while xs[i] < pivot do i = i + 1 end
    while xs[j] > pivot do j = j - 1 end
    if i >= j then break end
    xs[i], xs[j], i, j = xs[j], xs[i], i + 1, j - 1
  end
  sort(xs, low, j)
  sort(xs, j + 1, high)
end

function workloads.arraysort(n)
  local xs, seed, count = {}, 1, 0
  for i = 1, n do xs[i], seed = seed, seed * 48271 % 2147483647 end
  sort(xs, 1, n)
  for i = 1, n do
    if xs[i] >= (xs[i - 1] or 0) then count = count + 1 end
  end
  return count
end

local function grow(depth, seed)
  if depth == 0 then
    return seed % 3 == 0 and { op = "variable" } or { op = "number", value = seed % 10 }
  end
  local a, b = grow(depth - 1, seed * 7 % 1009), grow(depth - 1, seed * 11 % 1013)
  if seed % 5 == 0 then return { op = "if even", test = { op = "variable" }, a = a, b = b } end
  return { op = seed % 2 == 0 and "plus" or "times", a = a, b = b }
end

local function eval(expr, x)
  local op = expr.op
  if op == "number" then return expr.value end
  if op == "variable" then return x end
  if op == "plus" then return (eval(expr.a, x) + eval(expr.b, x)) % 1000003 end
  if op == "times" then return eval(expr.a, x) * eval(expr.b, x) % 1000003 end
  return eval(eval(expr.test, x) % 2 == 0 and expr.a or expr.b, x)
end

function workloads.evaluator(n)
  local expr, sum = grow(10, 1), 0
  for x = n, 1, -1 do sum = sum + eval(expr, x) end
  return sum
end

local function stays(cx, cy)
  local x, y = 0, 0
  for _ = 1, 200 do
    if x * x + y * y > 4 then return false end
    x, y = x * x - y * y + cx, 2 * x * y + cy
  end
  return true
end

function workloads.mandelbrot(n)
  local count = 0
  for i = 0, n - 1 do
    for j = 0, n - 1 do
      if stays(3 * j / n - 2, 3 * i / n - 1.5) then count = count + 1 end
    end
  end
  return count
end

local answer = workloads[arg[1]](tonumber(arg[2]))
print(type(answer) == "number" and string.format("%.0f", answer) or answer)
