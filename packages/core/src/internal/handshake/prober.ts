import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { Fault } from "../protocol/fault.ts"
import { roundTrip, connect, type ConnectOptions, type SerialConnection } from "./serialConnection.ts"

export interface HungUp {
  readonly _tag: "HungUp"
  readonly fault: Fault
}

const isHangUp = (fault: Fault): boolean => fault.reason === "ConnectionFailed" && fault.uncertain

export const explainHangUp = (fault: Fault): Fault =>
  isHangUp(fault)
    ? {
        ...fault,
        message: `${fault.message} It had answered nothing. If it requires TLS, set \`tls\`; if it requires SASL, set \`auth\` and \`protocol: "binary"\`; or it has too many open connections.`
      }
    : fault

let proberCount = 0

/** Questions for a peer that may hang up on any of them. The next question then gets a new connection. */
export class Prober {
  /**
   * Differs each time, so that one stuck backend behind a proxy cannot hold up every handshake. The number is not at
   * the end, where twemproxy's hash would hardly notice it.
   */
  readonly key = `effect-memcached:${proberCount++}:probe`
  readonly #options: ConnectOptions
  #current: { readonly connection: SerialConnection; readonly scope: Scope.Closeable } | undefined
  /** A hang-up says something about a question only on a connection that has just answered another. */
  verifiesConnections = false

  constructor(options: ConnectOptions) {
    this.#options = options
  }

  get connection(): Effect.Effect<SerialConnection, Fault, Scope.Scope> {
    return Effect.gen({ self: this }, function* () {
      if (this.#current !== undefined) return this.#current.connection
      const scope = yield* Scope.fork(yield* Effect.scope)
      const connection = yield* Scope.provide(connect(this.#options), scope)
      // Longer than a binary header, so that a SASL server hangs up instead of waiting for more.
      if (this.verifiesConnections) yield* roundTrip(connection, { _tag: "Get", key: this.key })
      this.#current = { connection, scope }
      return connection
    }).pipe(Effect.mapError(explainHangUp))
  }

  /** Gives up the connection, after an answer that may have left it out of step or about to be closed. */
  get discard(): Effect.Effect<void> {
    return Effect.suspend(() => {
      const scope = this.#current?.scope
      this.#current = undefined
      this.verifiesConnections = true
      return scope === undefined ? Effect.void : Scope.close(scope, Exit.void)
    })
  }

  /** Gives `HungUp` if that is what each of `tries` draws. */
  run<A>(
    probe: (connection: SerialConnection) => Effect.Effect<A, Fault>,
    tries: number
  ): Effect.Effect<A | HungUp, Fault, Scope.Scope> {
    return Effect.flatMap(this.connection, (connection) =>
      Effect.catchIf(probe(connection), isHangUp, (fault) =>
        Effect.andThen(
          this.discard,
          tries > 1 ? this.run(probe, tries - 1) : Effect.succeed<HungUp>({ _tag: "HungUp", fault })
        )
      )
    )
  }
}
