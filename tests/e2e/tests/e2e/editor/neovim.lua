-- A session in main.occ, by the commands that a user would give. lsp.rs checks the saved files.
local function await(what, is_done)
  assert(vim.wait(20000, is_done, 10), 'timed out waiting for ' .. what)
end

local function go_to(word)
  vim.cmd('buffer main.occ')
  vim.fn.cursor(1, 1)
  assert(vim.fn.search(word) > 0, 'there is no ' .. word)
end

local function is_at(file, word)
  return function()
    local rest = vim.fn.getline('.'):sub(vim.fn.col('.'))
    return vim.fn.expand('%:t') == file and vim.startswith(rest, word)
  end
end

local function session()
  vim.o.hidden = true
  await('an error', function() return #vim.diagnostic.get(0) > 0 end)
  local errors = vim.diagnostic.get(0)
  assert(#errors == 1 and errors[1].message:find('`scren` is not declared'), vim.inspect(errors))
  local line = vim.fn.getline(errors[1].lnum + 1)
  assert(line:sub(errors[1].col + 1, errors[1].end_col) == 'scren', vim.inspect(errors))

  go_to('scren')
  vim.ui.select = function(actions, _, choose) choose(actions[1]) end
  vim.lsp.buf.code_action()
  await('the quick fix', function() return #vim.diagnostic.get(0) == 0 end)

  go_to('out.string')
  vim.lsp.buf.definition()
  await('the jump to the library', is_at('output.occ', 'out.string'))
  go_to('width')
  vim.lsp.buf.definition()
  await('the jump to the header', is_at('sizes.inc', 'width'))

  go_to('width')
  vim.lsp.buf.rename('field.width')
  await('the rename', function() return vim.fn.getline(4):find('field.width') ~= nil end)
  local format = vim.lsp.buf.format or vim.lsp.buf.formatting
  format()
  await('the formatting', function() return vim.fn.getline(5):find(' ! ') ~= nil end)
  vim.cmd('wall')
end

local passed, fault = pcall(session)
if not passed then
  io.stderr:write(fault, '\n')
end
vim.cmd(passed and 'qall!' or 'cquit')
