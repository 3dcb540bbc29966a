import { assert, it } from "@effect/vitest"
import { Effect, Exit, Fiber } from "effect"
import * as V8 from "node:v8"
import * as Vm from "node:vm"
import { gather } from "../../src/internal/backend/gather.ts"
import { ask } from "../../src/internal/backend/path.ts"
import { start } from "../support/fixtures.ts"

V8.setFlagsFromString("--expose-gc")
const collectGarbage = Vm.runInNewContext("gc")

const gathered = (elements, submit) =>
  ask(
    {
      submit: (_, call) =>
        gather(call.rootCall, elements(), submit, (outcomes, timing) =>
          call.settle({ _tag: "Batch", outcomes }, timing)
        )
    },
    { _tag: "Batch" },
    ({ outcomes }) => Effect.succeed(outcomes)
  )

it.live("one stalled call of an interrupted batch does not keep the others' values", () =>
  Effect.gen(function* () {
    let stalled
    let answered
    const submit = (request, call) => {
      call.request = request
      if (request.isStalled) return void (stalled = call)
      answered = new WeakRef(request)
      call.settle({ _tag: "Stored" }, 0)
    }
    yield* Fiber.interrupt(yield* start(gathered(() => [{ isStalled: true }, {}], submit)))
    // A WeakRef keeps its target until the tick ends.
    yield* Effect.sleep(1)
    collectGarbage()
    assert.isUndefined(answered.deref())
    assert.isTrue(stalled.rootCall.isAbandoned)
  })
)

it.live("a batch with a hole in it ends", () =>
  Effect.gen(function* () {
    const sparse = Object.assign([], { 1: "Done" })
    const exit = yield* Effect.exit(
      gathered(
        () => sparse,
        (_tag, call) => call.settle({ _tag }, 0)
      )
    )
    assert.deepStrictEqual(exit, Exit.succeed([{ _tag: undefined }, { _tag: "Done" }]))
  })
)
