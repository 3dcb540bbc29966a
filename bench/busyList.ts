/** Pushes onto one list while another client keeps writing it. The argument is the server's address. */
import { BaseClient, Conditional } from "@effect-memcached/core"
import { NodeMemcached } from "@effect-memcached/node"
import { Effect, Option, Schema } from "effect"
import * as Assert from "node:assert"
import { median } from "./meter.ts"
import { figure, table } from "./report.ts"

const ELEMENTS = 200
const PUSHES = 50
const ROUNDS = 31
const OTHER_WRITER_MILLIS = 20

const List = Schema.Struct({
  version: Schema.Int,
  entries: Schema.Array(Schema.Struct({ id: Schema.Int, name: Schema.String, tags: Schema.Array(Schema.String) }))
})
const entries = (from: number, length: number) =>
  Array.from({ length }, (_, index) => ({ id: from + index, name: `entry ${index}`, tags: ["new", "public"] }))

const program = Effect.gen(function* () {
  const open = Effect.flatMap(NodeMemcached.make({ servers: process.argv[2]! }), BaseClient.make)
  const [client, other] = [(yield* open).withSchema(List), (yield* open).withSchema(List)]
  const list = Conditional.make(client).array("entries")
  yield* client.set("list", { version: 0, entries: [] })
  const rewrite = other.update("list", (found) => {
    const record = Option.getOrThrow(found)
    return { ...record, version: record.version + 1 }
  })
  yield* Effect.forkScoped(Effect.forever(Effect.delay(rewrite, OTHER_WRITER_MILLIS)))

  const round = Effect.fnUntraced(function* (concurrency: number) {
    yield* client.set("list", { version: 0, entries: entries(0, ELEMENTS) })
    const startedAt = performance.now()
    yield* Effect.forEach(entries(ELEMENTS, PUSHES), (entry) => list.push("list", entry), { concurrency })
    const millis = performance.now() - startedAt
    Assert.deepEqual(Option.getOrThrow(yield* client.get("list")).entries.slice(ELEMENTS), entries(ELEMENTS, PUSHES))
    return millis
  })
  const rounds = yield* Effect.replicateEffect(Effect.all([round(1), round(PUSHES)]), ROUNDS)
  const rows = ["One after another", "All at once"].map((name, column) => {
    const millis = rounds.map((pair) => pair[column]!)
    return [name, figure(median(millis)), figure(Math.max(...millis))]
  })
  console.log(table([`${PUSHES} pushes onto a list of ${ELEMENTS}`, "Median ms", "Longest ms"], rows))
})

await Effect.runPromise(Effect.scoped(program))
