import load = require('./load.cjs');

export = load<object>('../mdb/api.js', () => require('../mdb/api.js'));
