// ioredis's cluster client against the node at SF_PORT. Run by test_cluster.py.
'use strict';

const assert = require('node:assert/strict');
const { test } = require('node:test');
const Ioredis = require('ioredis');

test('ioredis in a cluster', async (t) => {
  const cluster = new Ioredis.Cluster([{ host: '127.0.0.1', port: Number(process.env.SF_PORT) }]);
  t.after(() => cluster.disconnect());
  cluster.defineCommand('isNew', {
    numberOfKeys: 1,
    lua: "return redis.call('SF.ADD', KEYS[1], ARGV[1]).ok == 'ADDED' and 1 or 0",
  });
  for (const key of ['io-a', 'io-b', 'io-c', 'io-d']) {
    assert.deepEqual((await cluster.call('BF.MADD', key, 'x', 'x')).map(Number), [1, 0]);
    assert.deepEqual([await cluster.isNew(key, 'x'), await cluster.isNew(key, 'y')], [0, 1]);
    assert.deepEqual(await cluster.call('SF.MLOOKUP', key, 'y', 'z'), ['YES', 'NO']);
  }
});
