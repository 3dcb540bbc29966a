import * as Effect from "effect/Effect"
import type { CasToken } from "../../CasToken.ts"
import { attempt, type Path } from "../backend/path.ts"
import { sleepForOthers } from "../support/time.ts"
import { Shared } from "./shared.ts"

const FIRST_POLL_MILLIS = 5
const LONGEST_POLL_MILLIS = 100

const poll = Effect.fnUntraced(function* (path: Path, key: string, placeholder: CasToken) {
  for (let pause = FIRST_POLL_MILLIS; ; pause = Math.min(pause * 2, LONGEST_POLL_MILLIS)) {
    yield* sleepForOthers(pause)
    const found = yield* attempt(path, { _tag: "Gets", key })
    if (found._tag !== "Miss" || found.placeholder !== placeholder) return
  }
})

/** Waiting for the loads of other processes. All who wait for one placeholder share the polling. */
export class Watches {
  readonly #watches = new Map<string, Shared<void, never>>()

  /** Ends when the placeholder is gone, or the cache fails. */
  untilGone(path: Path, key: string, placeholder: CasToken): Effect.Effect<void> {
    if (path.isOpaque) return poll(path, key, placeholder)
    const id = `${placeholder} ${key}`
    const join = Effect.withFiber(({ context }) => {
      const known = this.#watches.get(id)
      const watch: Shared<void, never> =
        known ?? new Shared(() => this.#watches.get(id) === watch && this.#watches.delete(id))
      watch.hold()
      this.#watches.set(id, watch)
      if (known === undefined) watch.runIn(Effect.runForkWith(context)(poll(path, key, placeholder)))
      return Effect.succeed(watch)
    })
    return Effect.acquireUseRelease(
      join,
      (watch) => Effect.flatten(watch.exit),
      (watch) => watch.letGo()
    )
  }
}
