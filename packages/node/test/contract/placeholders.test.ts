/** What concats, touches and `MarkStale` do to a lease placeholder and to other items, at the level of the backend. */
import { assert } from "@effect/vitest"
import { Effect } from "effect"
import { all, failsWith, gives, holds, misses, range, tokenOf } from "../support/fixtures.ts"
import { isMemcachedBefore } from "../support/processes.ts"
import { onEveryTargetConcurrently } from "../support/targets.ts"

const seconds = (count) => ({ _tag: "For", millis: count * 1000 })
const lease = (key) => ({ _tag: "Lease", key, lifetime: seconds(20), refreshSeconds: 0 })
const markStale = (token, lifetime?) => ({ _tag: "MarkStale", key: "k", token, lifetime })

onEveryTargetConcurrently((test, can) => {
  test("concurrent concats keep their order, among themselves and with other calls", function* (client) {
    yield* client.set("k", "|")
    const numbers = range(1000).map((number) => `${number},`)
    yield* all([
      ...numbers.map((each) => client.append("k", each)),
      ...numbers.map((each) => client.prepend("k", each)),
      holds(client.get("k"), `${numbers.toReversed().join("")}|${numbers.join("")}`),
      client.set("k", "a"),
      client.append("k", "b"),
      client.prepend("k", "c"),
      gives(client.getMany([...range(500).map(String), "k"]), new Map([["k", "cab"]]))
    ])
  })

  if (!can.leases) {
    test("marking an item stale is Unsupported, and leaves it as it is", function* (client, { backend }) {
      yield* client.set("k", "v")
      const token = yield* tokenOf(client, "k")
      yield* failsWith("Unsupported", (yield* backend).execute(markStale(token)), /meta/)
      yield* holds(client.gets("k"), { value: "v", flags: 0, token })
    })
    return
  }

  test("a concat during a load is a miss that nobody sees, and ends the lease", function* (client, { backend }) {
    const { execute } = yield* backend
    const { placeholder } = yield* execute(lease("k"))
    yield* all([
      gives(client.append("k", "fragment"), false),
      misses(client.get("k")),
      gives(client.prepend("k", "fragment"), false),
      misses(client.get("k"))
    ])
    assert.strictEqual((yield* client.checkAndSet("k", "loaded", placeholder))._tag, "NotFound")
  })

  test("a set that follows a concat during a load stays as it was written", function* (client, { backend }) {
    yield* (yield* backend).execute(lease("k"))
    yield* all([gives(client.append("k", "fragment"), false), client.set("k", "written")])
    yield* holds(client.get("k"), "written")
  })

  test("touches during a load are misses, and the lease keeps its time", function* (client, { backend }) {
    const { execute } = yield* backend
    const { placeholder } = yield* execute(lease("k"))
    yield* all([
      gives(client.touch("k", { ttl: "2 seconds" }), false),
      misses(client.getAndTouch("k", { ttl: "2 seconds" }))
    ])
    yield* Effect.sleep(2100)
    assert.strictEqual((yield* execute({ _tag: "Gets", key: "k" })).placeholder, placeholder)

    yield* execute({ ...lease("brief"), lifetime: seconds(2) })
    for (const _ of range(30)) {
      yield* all([gives(client.touch("brief", {}), false), misses(client.getAndTouch("brief", { ttl: "1 hour" }))])
      yield* Effect.sleep(100)
    }
    assert.isTrue((yield* execute(lease("brief"))).leased)
  })

  test("a set that follows a touch during a load keeps its own TTL", function* (client, { backend }) {
    const { execute } = yield* backend
    yield* execute(lease("k"))
    yield* all([client.touch("k", {}), client.set("k", "v", { ttl: "1000 seconds" })])
    assert.closeTo((yield* execute({ _tag: "Gets", key: "k" })).ttl, 1000, 2)
  })

  test("a touch into the past ends a lease, as a delete does", function* (client, { backend }) {
    const { execute } = yield* backend
    yield* execute(lease("k"))
    yield* gives(client.touch("k", { ttl: "0 seconds" }), false)
    assert.isTrue((yield* execute(lease("k"))).leased)
  })

  test("a stale item stays readable, with a new token, until it is written", function* (client, { backend }) {
    const { execute } = yield* backend
    const read = execute({ _tag: "Gets", key: "k" })
    yield* gives(execute(markStale("1")), { _tag: "NotFound" })
    yield* client.set("k", "v", { flags: 3, ttl: "1000 seconds" })
    const fresh = yield* read
    assert.isUndefined(fresh.isStale)

    yield* gives(execute(markStale(fresh.token)), { _tag: "Done" })
    const stale = yield* read
    assert.isTrue(stale.isStale)
    assert.notStrictEqual(stale.token, fresh.token)
    assert.closeTo(stale.ttl, 1000, 2)
    assert.isTrue((yield* execute({ _tag: "Get", key: "k" })).isStale)
    yield* holds(client.getWithFlag("k"), { value: "v", flags: 3 })

    yield* execute(markStale(stale.token, seconds(50)))
    assert.closeTo((yield* read).ttl, 50, 2)
    yield* client.set("k", "new")
    assert.isUndefined((yield* read).isStale)
  })

  // Before 1.6.13 `md` refuses every token, so none is sent.
  if (!isMemcachedBefore("1.6.13"))
    test("marking with an old token leaves a newer item alone", function* (client, { backend }) {
      const { execute } = yield* backend
      yield* client.set("k", "old")
      const token = yield* tokenOf(client, "k")
      yield* client.set("k", "new")
      assert.strictEqual((yield* execute(markStale(token)))._tag, "Exists")
      assert.isUndefined((yield* execute({ _tag: "Gets", key: "k" })).isStale)
    })

  test("one lease is given for a stale item, and an empty one is no placeholder", function* (client, { backend }) {
    const { execute } = yield* backend
    yield* client.set("k", "")
    yield* execute(markStale(yield* tokenOf(client, "k")))
    assert.deepInclude(yield* execute(lease("k")), { _tag: "Hit", isStale: true, leased: true })
    assert.deepInclude(yield* execute(lease("k")), { _tag: "Hit", isStale: true, leased: false })
    yield* holds(client.get("k"), "")
    yield* holds(client.getAndTouch("k", {}), "")
    yield* gives(all([client.touch("k", {}), client.add("k", "v"), client.append("k", "!")]), [true, false, true])
    yield* holds(client.get("k"), "!")
  })
})
