const { workspace } = require('vscode');
const { LanguageClient } = require('vscode-languageclient/node');

let client;

exports.activate = () => {
  const settings = workspace.getConfiguration('occrun');
  client = new LanguageClient(
    'occrun',
    { command: settings.get('path'), args: ['lsp'] },
    {
      documentSelector: ['file', 'untitled'].map((scheme) => ({ scheme, language: 'occam' })),
      initializationOptions: settings,
      synchronize: { configurationSection: 'occrun' },
    },
  );
  return client.start();
};

exports.deactivate = () => client?.stop();
