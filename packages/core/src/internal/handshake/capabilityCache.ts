import * as Effect from "effect/Effect"
import * as Equal from "effect/Equal"
import { unavailableOn, type Capabilities } from "../protocol/capabilities.ts"
import { recheck } from "./handshake.ts"
import type { ConnectOptions } from "./serialConnection.ts"

const MIN_RECHECK_MILLIS = 500
const MAX_RECHECK_MILLIS = 10 * 60_000

/** Keeps one server's capabilities from one connection to the next. */
export class CapabilityCache {
  readonly #options: ConnectOptions & { readonly name: string }
  #lastLogged = ""
  #recheckMillis = MIN_RECHECK_MILLIS
  capabilities: Capabilities | undefined

  constructor(options: ConnectOptions & { readonly name: string }) {
    this.#options = options
  }

  /** Stores the capabilities, and logs the unavailable features if they have changed. */
  update(capabilities: Capabilities): Effect.Effect<void> {
    const { name, protocol } = this.#options
    const unavailable = unavailableOn(capabilities).join("; ")
    const shouldLog = unavailable !== this.#lastLogged && unavailable !== ""
    this.capabilities = capabilities
    this.#lastLogged = unavailable
    if (!shouldLog) return Effect.void
    const log = protocol === "auto" ? Effect.logWarning : Effect.logInfo
    return log(
      `memcached server ${name} is used on the ${capabilities.protocol} protocol. Not available there: ${unavailable}.`
    )
  }

  /**
   * Rechecks provisional capabilities at doubling intervals. Completes only when it has replaced them with different
   * ones. A provisional result that is worse is ignored, since a network fault could have caused it.
   */
  get untilOutdated(): Effect.Effect<void> {
    return Effect.gen({ self: this }, function* () {
      const known = this.capabilities
      if (!known?.isProvisional) return yield* Effect.never
      while (true) {
        yield* Effect.sleep(this.#recheckMillis)
        this.#recheckMillis = Math.min(this.#recheckMillis * 2, MAX_RECHECK_MILLIS)
        const found = yield* Effect.orElseSucceed(recheck(this.#options, known), () => known)
        const isWorse = found.isProvisional && unavailableOn(found).length > unavailableOn(known).length
        if (!isWorse && !Equal.equals(found, known)) return void (this.capabilities = found)
      }
    })
  }
}
