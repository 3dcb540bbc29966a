import { Backend, MemcachedPersistence, Row, Twemcache } from "@effect-memcached/core"
import { BaseClient } from "@effect-memcached/core/BaseClient"
import { assert } from "@effect/vitest"
import { Effect, Option } from "effect"
import { Persistence } from "effect/persistence"
import { TestClock } from "effect/testing"
import { bytes, failsWith, gives, holds, misses, range, test } from "../support/fixtures.ts"

// Stored data must keep opening, so these bytes never change.
const VERSIONED = "f7f8f9fa01" + "0102030405060708" + "52424c10" + "6869"
const ROW =
  "f7524f5701" +
  "0001" +
  "00000002" +
  "00000000" +
  "0000000000000000" +
  "61" +
  "6869" +
  "0002" +
  "00000000" +
  "00000000" +
  "0000000000002710" +
  "c3a9" +
  "16f2509d"

const fromHex = (hex) => new Uint8Array(Buffer.from(hex, "hex"))
const hexOn = (store) =>
  Effect.map(store.peek("k"), (item: any) => Buffer.from(Option.getOrThrow<any>(item).value).toString("hex"))
const twemcache = (store) =>
  Twemcache.Twemcache.useSync((client) => client.withStrings).pipe(
    Effect.provide(Twemcache.layer),
    Effect.provideService(Backend.Backend, store.backend)
  )

/** Every way to flip one byte of a stretch, or to cut the record off inside it. */
const damage = (record, from, to) =>
  range(to - from).flatMap((n) => [record.with(from + n, record[from + n] ^ 0x10), record.slice(0, from + n)])

test("the version header is format 1", function* (_, store) {
  const client = yield* twemcache(store)
  yield* client.upsert("k", "hi", 0x0102030405060708n)
  yield* gives(hexOn(store), VERSIONED)
  yield* store.seed("pinned", fromHex(VERSIONED))
  yield* holds(client.getv("pinned"), { value: "hi", flags: 0, version: 0x0102030405060708n })
})

test("a damaged or later version header is a CodecError, and is not overwritten", function* (_, store) {
  const client = yield* twemcache(store)
  for (const record of damage(fromHex(VERSIONED), 4, 17)) {
    yield* store.seed("k", record)
    for (const call of [
      client.get("k"),
      client.getv("k"),
      client.upsert("k", "v", 2n ** 64n - 1n),
      client.update("k", () => "v")
    ])
      yield* failsWith("CodecError", call)
    yield* holds(store.direct.get("k"), record)
  }
})

test("the row encoding is format 1", function* (client, store) {
  const rows = Row.make(client).withStrings
  yield* rows.set("k", "a", "hi")
  yield* rows.set("k", "é", "", { ttl: "10 seconds" })
  yield* gives(hexOn(store), ROW)
  yield* store.seed("pinned", fromHex(ROW))
  yield* gives(
    rows.getAll("pinned"),
    new Map([
      ["a", "hi"],
      ["é", ""]
    ])
  )
  yield* TestClock.adjust("10 seconds")
  yield* gives(rows.getAll("pinned"), new Map([["a", "hi"]]))
})

test("a foreign or damaged row is a CodecError, and is not overwritten", function* (client, store) {
  const rows = Row.make(client).withStrings
  for (const record of [bytes('{"a":1}'), ...damage(fromHex(ROW), 0, ROW.length / 2)]) {
    yield* store.seed("k", record)
    for (const call of [rows.get("k", "a"), rows.set("k", "a", "v"), rows.delete("k", "a")])
      yield* failsWith("CodecError", call)
    yield* holds(store.direct.get("k"), record)
  }
})

test("a row's item goes when its last field does", function* (client, store) {
  yield* Row.make(client).withStrings.set("k", "a", "v", { ttl: "10 seconds" })
  yield* TestClock.adjust("11 seconds")
  yield* misses(store.peek("k"))
})

test("persisted entries are format 1", function* (client, store) {
  const backing = yield* Persistence.BackingPersistence.pipe(
    Effect.provide(MemcachedPersistence.layerBacking),
    Effect.provideService(BaseClient, client)
  )
  const users = yield* backing.make("users")
  yield* store.seed('persisted1:["users"]', "g1")
  yield* users.setMany([
    ["1", { a: 1 }, undefined],
    ["a b", { a: 2 }, undefined]
  ])
  const stored = Array.from(yield* store.contents, ([key, item]: any) => [key, item.text])
  assert.deepStrictEqual(stored.slice(1), [
    ['persisted1:["users","1"]', '["g1",{"a":1}]'],
    ["persisted1#-qmPLmwmwODKaSVQj_8R8obwgItrzxEZzeZjKW-FoZs", '["g1",{"a":2}]']
  ])
  yield* gives(users.getMany(["a b", "2", "1"]), [{ a: 2 }, undefined, { a: 1 }])
})
