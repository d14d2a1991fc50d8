-- Drives `picc lsp` from Neovim, which has loaded the snippet in docs/editors.md and stands in an empty folder.

local function eventually(what, holds)
  assert(vim.wait(30000, holds, 10), what)
end

local function same(found, expected)
  assert(vim.deep_equal(found, expected), vim.inspect(found))
end

local function write(lines)
  vim.api.nvim_buf_set_lines(0, 0, -1, false, lines)
end

local function line(number)
  return vim.fn.getline(number)
end

local function point(text)
  vim.fn.cursor(1, 1)
  assert(vim.fn.search("\\V" .. text, "c") > 0, text)
end

local function ask(method, extra)
  local params = vim.tbl_extend("force", vim.lsp.util.make_position_params(0, "utf-16"), extra or {})
  local _, answer = next(vim.lsp.buf_request_sync(0, "textDocument/" .. method, params, 30000))
  return answer.result, answer.error
end

local function diagnosed(buffer, message)
  eventually(message or "no diagnostics", function()
    local first = vim.diagnostic.get(buffer)[1]
    return (first and first.message:match("[^\n]*")) == message
  end)
end

local function field(list, name)
  return vim.tbl_map(function(item) return item[name] end, list)
end

local function main()
  vim.cmd("edit main.pi")
  local program = vim.api.nvim_get_current_buf()
  write({
    'import "mon café.pi" as lib',
    "proc Main = new jobs in (",
    '  print("😀"). jobs!(lib::twice(2)) | jobs?(n).   print(n)',
    ")",
  })
  eventually("the import is missing", function() return #vim.diagnostic.get(0) == 1 end)

  -- Neither file is ever saved.
  vim.cmd("hide edit mon\\ café.pi")
  local library = vim.api.nvim_get_current_buf()
  write({ "/// Doubles.", "pub fn twice(n) = n * 2" })
  diagnosed(program, nil)
  vim.cmd("hide buffer " .. program)

  point("twice")
  assert(ask("hover").contents.value:find("fn twice(n: Int) -> Int\n```\n\nDoubles.", 1, true))
  same(field(ask("completion"), "label"), { "twice" })
  vim.lsp.buf.rename("double")
  eventually("the rename", function() return line(3):find("jobs!(lib::double(2))", 1, true) end)
  point("double")
  -- Neovim sends the edit of a hidden buffer a moment later.
  eventually("the edit of the library", function() return ask("hover") end)
  vim.lsp.buf.definition()
  eventually("the jump", function() return vim.api.nvim_get_current_buf() == library end)
  same(line("."), "pub fn double(n) = n * 2")
  vim.cmd("hide buffer " .. program)

  point("jobs!")
  same(field(ask("references", { context = { includeDeclaration = true } }), "role"), { "definition", "send", "receive" })
  same(field(ask("documentSymbol"), "name"), { "lib", "Main" })
  same(vim.list_slice(ask("semanticTokens/full").data, 1, 3), { 0, 0, #"import" })
  same({ select(2, ask("rename", { newName = "new" })).message }, { "`new` is a keyword" })
  vim.lsp.util.apply_text_edits(ask("formatting"), program, "utf-16")
  assert(table.concat(vim.fn.getline(1, "$")):find("jobs?(n). print(n)", 1, true))

  write({ 'proc Main = print("😀" ++ nope)' })
  diagnosed(program, "unknown name `nope`")
  same(line(1):sub(vim.diagnostic.get(0)[1].col + 1), "nope)")

  vim.cmd("hide edit model.ccs")
  write({ "P = a.Q;" })
  diagnosed(0, "the process `Q` is not defined")
end

local passed, cause = xpcall(main, debug.traceback)
io.stderr:write("\n", passed and "Neovim: passed" or cause, "\n")
vim.cmd(passed and "qall!" or "cquit")
