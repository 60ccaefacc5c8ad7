import load = require('./load.cjs');

export = load<object>('../test.js', () => require('../test.js'));
