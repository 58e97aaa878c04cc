-- occam for Neovim 0.7 or later. Copy this file to ~/.config/nvim/plugin/.
local server = {
  name = 'occrun',
  cmd = { 'occrun', 'lsp' },
  root_dir = vim.fn.getcwd(),
  init_options = { defines = {}, includeDirs = {} },
}

vim.api.nvim_create_autocmd({ 'BufRead', 'BufNewFile' }, {
  pattern = { '*.occ', '*.pgm' },
  command = 'setlocal filetype=occam',
})

-- Other languages have .inc files too, so only one that lies among occam is taken.
vim.api.nvim_create_autocmd({ 'BufRead', 'BufNewFile' }, {
  pattern = '*.inc',
  callback = function(event)
    if vim.fn.globpath(vim.fn.fnamemodify(event.file, ':p:h'), '*.occ') ~= '' then
      vim.bo[event.buf].filetype = 'occam'
    end
  end,
})

local client
vim.api.nvim_create_autocmd('FileType', {
  pattern = 'occam',
  callback = function(event)
    if vim.lsp.start then
      vim.lsp.start(server)
    else
      client = client or vim.lsp.start_client(server)
      vim.lsp.buf_attach_client(event.buf, client)
    end
  end,
})
