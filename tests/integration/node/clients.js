// node-redis and ioredis against the daemon at SF_PORT. Run by test_redis_clients.py.
'use strict';

const assert = require('node:assert/strict');
const { test } = require('node:test');
const Ioredis = require('ioredis');
const { createClient } = require('redis');

const host = '127.0.0.1';
const port = Number(process.env.SF_PORT);
assert.ok(port > 0, 'SF_PORT is not set');

async function nodeRedis(t, options) {
  const client = await createClient({ socket: { host, port }, ...options }).connect();
  t.after(() => client.close());
  return client;
}

for (const [name, options] of [['default', {}], ['RESP2', { RESP: 2 }]]) {
  test(`node-redis, ${name}: Bloom commands`, async (t) => {
    const client = await nodeRedis(t, options);
    const key = `bf-${name}`;
    assert.equal(await client.bf.reserve(key, 1e-9, 1000), 'OK');
    await assert.rejects(client.bf.reserve(key, 1e-9, 1000), /item exists/);
    assert.equal(await client.bf.add(key, 'a'), true);
    assert.deepEqual(await client.bf.mAdd(key, ['a', 'b']), [false, true]);
    assert.deepEqual(await client.bf.insert(key, ['b', 'c']), [false, true]);
    assert.deepEqual(await client.bf.mExists(key, ['c', 'd']), [true, false]);
    assert.equal(await client.bf.card(key), 3);
    const info = await client.bf.info(key);
    assert.equal(info.Capacity, 1000);
    assert.equal(info['Number of items inserted'], 3);
  });

  test(`node-redis, ${name}: cuckoo commands`, async (t) => {
    const client = await nodeRedis(t, options);
    const key = `cf-${name}`;
    assert.equal(await client.cf.add(key, 'a'), true);
    assert.equal(await client.cf.add(key, 'a'), true);
    assert.equal(await client.cf.addNX(key, 'a'), false);
    assert.equal(await client.cf.count(key, 'a'), 2);
    assert.equal(await client.cf.del(key, 'a'), true);
    assert.equal(await client.cf.exists(key, 'a'), true);
    assert.equal((await client.cf.info(key))['Number of items deleted'], 1);
  });

  test(`node-redis, ${name}: sets, transactions and pipelines`, async (t) => {
    const client = await nodeRedis(t, options);
    const key = `set-${name}`;
    const replies = await client.multi().sAdd(key, ['a', 'b']).sRem(key, 'a').sCard(key).exec();
    assert.deepEqual(replies, [2, 1, 1]);
    const piped = client.multi().sIsMember(key, 'a').sIsMember(key, 'b');
    assert.deepEqual(await piped.execAsPipeline(), [0, 1]);
    assert.equal(await client.sendCommand(['lookup', key, 'b']), 'YES');
  });
}

test('ioredis', async (t) => {
  const client = new Ioredis(port, host);
  t.after(() => client.disconnect());
  const binary = Buffer.from([0, 13, 10, 255]);
  assert.equal(await client.sadd('io', 'a', binary), 2);
  assert.deepEqual(await client.smismember('io', 'a', binary, 'b'), [1, 1, 0]);
  assert.deepEqual(await client.multi().srem('io', 'a').scard('io').exec(), [[null, 1], [null, 1]]);

  const pipeline = client.pipeline();
  for (let i = 0; i < 1000; i++) pipeline.call('BF.ADD', 'io', `keyword ${i % 500}`);
  const added = (await pipeline.exec()).map(([error, reply]) => error ?? Number(reply));
  assert.deepEqual(added, [...Array(500).fill(1), ...Array(500).fill(0)]);

  await assert.rejects(client.smembers('io'), /fingerprint/);
  assert.equal(await client.quit(), 'OK');
});
