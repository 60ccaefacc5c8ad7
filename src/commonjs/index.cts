import load = require('./load.cjs');

export = load<object>('../index.js', () => require('../index.js'));
