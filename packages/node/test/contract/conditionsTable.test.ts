/** One test for each row of the docs' tables that map other stores' commands to our calls. */
import { Change, Check, Conditional, Row } from "@effect-memcached/core"
import { assert, it } from "@effect/vitest"
import { Effect, Option, Schema, Stream } from "effect"
import * as Fs from "node:fs"
import { all, failsWith, gives, holds, misses } from "../support/fixtures.ts"
import { onEveryTarget } from "../support/targets.ts"

const Player = Schema.Struct({ level: Schema.Int, ids: Schema.Array(Schema.Int) })
const player = (level, ...ids) => ({ level, ids })
const isLow = ({ level }) => level < 10
const levelUp = (record) => ({ ...record, level: record.level + 1 })
const [low, high, other] = [player(1, 10, 20, 30, 40), player(50), player(2, 7)]

const matched = (value) => ({ _tag: "Matched", value })
const [notMatched, notFound] = [{ _tag: "NotMatched" }, { _tag: "NotFound" }]
const map = (fields) => new Map(Object.entries(fields))

const KEYS = ["low", "high", "none"]
const onEach = (call) => all(KEYS.map(call))
const inOrder = (batch) => Effect.map(batch, ({ results }: any) => KEYS.map((key) => results.get(key)))

/** Under `low` something matches, under `high` nothing does, and `none` is missing. */
const withRecords = Effect.fnUntraced(function* (client) {
  const view = client.withSchema(Player)
  yield* all([view.set("low", low), view.set("high", high)])
  return { records: Conditional.make(view), leaves: (expected) => gives(view.getMany(KEYS), map(expected)) }
})

const withLists = Effect.fnUntraced(function* (client) {
  const view = client.withSchema(Schema.Array(Player))
  yield* all([view.set("low", [low, high, other]), view.set("high", [high])])
  const leaves = (list) => gives(view.getMany(KEYS), map({ low: list, high: [high] }))
  return { lists: Conditional.make(view), leaves }
})

const withRows = Effect.fnUntraced(function* (client) {
  const rows = Row.make(client).withSchema(Player)
  yield* all([rows.setMany("low", map({ a: low, b: high, c: other })), rows.set("high", "b", high)])
  const leaves = (fields) => gives(onEach(rows.getAll), [map(fields), map({ b: high }), map({})])
  return { rows, leaves }
})

const commands = {
  *Get(client) {
    const { records } = yield* withRecords(client)
    const outcomes = yield* onEach((key) => records.get(key, isLow))
    assert.deepStrictEqual(outcomes, [matched(low), notMatched, notFound])
  },
  *Update(client) {
    const { leaves, records } = yield* withRecords(client)
    const outcomes = yield* onEach((key) => records.replace(key, isLow, other))
    assert.deepStrictEqual(outcomes, [matched(other), notMatched, notFound])
    yield* leaves({ low: other, high })
  },
  *Replace(client) {
    const { leaves, records } = yield* withRecords(client)
    const outcomes = yield* onEach((key) => records.replace(key, isLow, other, { orInsert: true }))
    assert.deepStrictEqual(outcomes, [matched(other), notMatched, matched(other)])
    yield* leaves({ low: other, high, none: other })
  },
  *Delete(client) {
    const { leaves, records } = yield* withRecords(client)
    const outcomes = yield* onEach((key) => records.delete(key, isLow))
    assert.deepStrictEqual(outcomes, [matched(low), notMatched, notFound])
    yield* leaves({ high })
  },
  *Increase(client) {
    const { leaves, records } = yield* withRecords(client)
    yield* Effect.replicateEffect(records.update("low", isLow, levelUp), 20, { concurrency: "unbounded" })
    yield* leaves({ low: { ...low, level: 10 }, high })
  },
  *"Batch get, update, replace, delete"(client) {
    const { leaves, records } = yield* withRecords(client)
    yield* gives(inOrder(records.getMany(KEYS, isLow)), [matched(low), notMatched, notFound])
    yield* gives(inOrder(records.updateMany(KEYS, isLow, levelUp)), [matched(levelUp(low)), notMatched, notFound])
    const replace = records.replaceMany(map({ low: other, high: other, none: low }), isLow, { orInsert: true })
    yield* gives(inOrder(replace), [matched(other), notMatched, matched(low)])
    yield* gives(inOrder(records.deleteMany(KEYS, isLow)), [matched(other), notMatched, matched(low)])
    yield* leaves({ high })
  },
  *"Get by part of the key"(client) {
    const { rows } = yield* withRows(client)
    const outcomes = yield* onEach((key) => rows.getWhere(key, (record, field) => isLow(record) && field !== "a"))
    assert.deepStrictEqual(outcomes, [matched(map({ c: other })), notMatched, notFound])
  },
  *"Update by part of the key"(client) {
    const { leaves, rows } = yield* withRows(client)
    const outcomes = yield* onEach((key) => rows.updateWhere(key, isLow, levelUp))
    assert.deepStrictEqual(outcomes, [matched(map({ a: levelUp(low), c: levelUp(other) })), notMatched, notFound])
    yield* leaves({ a: levelUp(low), b: high, c: levelUp(other) })
  },
  *"Delete by part of the key"(client) {
    const { leaves, rows } = yield* withRows(client)
    const outcomes = yield* onEach((key) => rows.deleteWhere(key, isLow))
    assert.deepStrictEqual(outcomes, [matched(map({ a: low, c: other })), notMatched, notFound])
    yield* leaves({ b: high })
  },
  *"Batch get by part of the key"(client) {
    const { rows } = yield* withRows(client)
    const outcomes = yield* Effect.forEach(KEYS, (key) => rows.getWhere(key, isLow), { concurrency: 100 })
    assert.deepStrictEqual(outcomes, [matched(map({ a: low, c: other })), notMatched, notFound])
  },
  *"List: get one"(client) {
    const { lists } = yield* withLists(client)
    const outcomes = yield* onEach((key) => lists.array().select(key, { from: -1, to: -1, where: isLow }))
    assert.deepStrictEqual(outcomes, [matched([[2, other]]), notMatched, notFound])
  },
  *"List: get all"(client) {
    const { lists } = yield* withLists(client)
    const { value } = yield* lists.array().select("low", isLow)
    assert.deepStrictEqual(Object.fromEntries(value), { 0: low, 2: other })
  },
  *"List: replace"(client) {
    const { leaves, lists } = yield* withLists(client)
    const outcomes = yield* onEach((key) => lists.array().set(key, { from: 0, to: 0, where: isLow }, high))
    assert.deepStrictEqual(outcomes, [matched([high, high, other]), notMatched, notFound])
    yield* leaves([high, high, other])
  },
  *"List: delete one"(client) {
    const { leaves, lists } = yield* withLists(client)
    const outcomes = yield* onEach((key) => lists.array().pop(key, { from: 0, to: 0, where: isLow }))
    assert.deepStrictEqual(outcomes, [matched([low]), notMatched, notFound])
    yield* leaves([high, other])
  },
  *"List: delete several"(client) {
    const { leaves, lists } = yield* withLists(client)
    const indices = new Set([1, 2])
    const outcomes = yield* onEach((key) => lists.array().pop(key, (record, i) => indices.has(i) && isLow(record)))
    assert.deepStrictEqual(outcomes, [matched([other]), notMatched, notFound])
    yield* leaves([low, high])
  },
  *"Change an array"(client) {
    const { leaves, records } = yield* withRecords(client)
    const ids = records.array("ids")
    const outcomes = yield* onEach((key) => ids.push(key, 101, { when: isLow }))
    assert.deepStrictEqual(outcomes, [matched([10, 20, 30, 40, 101]), notMatched, notFound])
    yield* gives(ids.set("low", { from: 1, to: 2 }, 0, { when: isLow }), matched([10, 0, 0, 40, 101]))
    yield* gives(ids.pop("low", { to: -2, where: (id) => id > 0 }, { when: isLow }), matched([10, 40]))
    yield* leaves({ low: player(1, 0, 0, 101), high })
  },
  *"Query an array"(client) {
    const { records } = yield* withRecords(client)
    const { value } = yield* records.array("ids").select("low", { from: 1, to: -1, where: (id) => id !== 30 })
    assert.deepStrictEqual(Object.fromEntries(value), { 1: 20, 3: 40 })
  },
  *"Change an array in a list's record"(client) {
    const { leaves, lists } = yield* withLists(client)
    const push = lists.update(
      "low",
      (list) => !list[2].ids.includes(101),
      (list) => list.with(2, { ...list[2], ids: [...list[2].ids, 101] })
    )
    yield* all([push, push])
    yield* leaves([low, high, player(2, 7, 101)])
  },
  *"Query an array in a list's record"(client) {
    const { lists } = yield* withLists(client)
    const [[, record]] = (yield* lists.array().select("low", 0)).value
    const ids = record.ids.filter((id) => id > 20)
    assert.deepStrictEqual(ids, [30, 40])
  },
  *"Traverse a table"(client, can) {
    const { records } = yield* withRecords(client)
    yield* client.withSchema(Player).set("elsewhere", low)
    const found = Stream.runCollect(records.scan(isLow, { prefix: "l" }))
    yield* can.admin ? gives(found, [["low", low]]) : failsWith("Unsupported", found)
  },
  *"Traverse a list table"(client, can) {
    const { lists } = yield* withLists(client)
    const found = Stream.runCollect(lists.scan((list) => list.some(isLow)))
    yield* can.admin ? gives(found, [["low", [low, high, other]]]) : failsWith("Unsupported", found)
  },
  *check_and_set(client) {
    const rows = Row.make(client).withStrings
    const request = { checkField: "stock", check: Check.int64(">", 0), setField: "state", value: "on sale" }
    yield* gives(rows.checkAndSet("k", request), { set: false, checkValue: Option.none() })
    yield* rows.set("k", "stock", "3")
    yield* gives(rows.checkAndSet("k", request), { set: true, checkValue: Option.none() })
    yield* holds(rows.get("k", "state"), "on sale")
  },
  *check_and_mutate(client) {
    const rows = Row.make(client).withStrings
    yield* rows.setMany("k", map({ state: "open", error: "late", note: "kept" }))
    const changes = map({ state: Change.write("done"), error: Change.remove, note: Change.keep })
    const request = { checkField: "state", check: Check.bytes("=", "open"), changes, returnCheckValue: true }
    yield* gives(rows.checkAndMutate("k", request), { set: true, checkValue: Option.some("open") })
    const tooLate = { ...request, changes: [["note", Change.remove]] }
    yield* gives(rows.checkAndMutate("k", tooLate), { set: false, checkValue: Option.some("done") })
    yield* gives(rows.getAll("k"), map({ state: "done", note: "kept" }))
  },
  *compare_exchange(client) {
    const rows = Row.make(client).withStrings
    const exchange = (expected, value) =>
      rows.checkAndSet("k", { checkField: "f", check: Check.bytes("=", expected), value, returnCheckValue: true })
    yield* gives(exchange("", "a"), { set: false, checkValue: Option.none() })
    yield* misses(client.get("k"))
    yield* rows.set("k", "f", "a")
    yield* gives(exchange("a", "b"), { set: true, checkValue: Option.some("a") })
    yield* gives(exchange("a", "c"), { set: false, checkValue: Option.some("b") })
  }
}

onEveryTarget((test, can) => {
  for (const [command, body] of Object.entries(commands))
    test(`the documented calls do "${command}"`, (client) => body(client, can))
})

it("runs every row of the tables in the docs", () => {
  const page = Fs.readFileSync(new URL("../../../../docs/conditions.md", import.meta.url), "utf8")
  const section = page.split(/^## /m).find((each) => each.startsWith("Coming from"))!
  const documented = Array.from(section.matchAll(/^\| `?(?!TcaplusDB|Pegasus|-)(\w.*?)`? +\|/gm), ([, name]) => name)
  assert.deepStrictEqual(documented, Object.keys(commands))
})
