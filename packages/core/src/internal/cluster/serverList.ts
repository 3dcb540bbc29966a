import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { Address, Distribution } from "../../Cluster.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { closed } from "../backend/replies.ts"
import type { Server } from "../server/server.ts"
import { describe } from "../support/arguments.ts"

interface Entry {
  readonly address: Address
  readonly server: Server
  readonly scope: Scope.Closeable
}

type Route = (key: string) => Server | MemcachedError.MemcachedError

export interface ServerListOptions {
  readonly distribution: Distribution
  readonly ejectFailedServers: boolean
  readonly open: (address: Address, onHealthChange: () => void) => Effect.Effect<Server, never, Scope.Scope>
}

/** A server's name in errors, logs and metrics. Port 0 means a unix socket. */
export const nameOf = ({ host, port }: Address): string => {
  if (port === 0) return host
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`
}

const distributionThrew = (cause: unknown): MemcachedError.MemcachedError =>
  MemcachedError.make("InvalidArgument", "The `distribution` function threw.", { cause })

const makeRoute = (entries: ReadonlyArray<Entry>, distribution: Distribution): Route => {
  const servers = entries.map((entry) => entry.server)
  const only = servers.length === 1 ? servers[0] : undefined
  if (only !== undefined) return () => only
  let pick: (key: string) => number
  try {
    pick = distribution(entries.map((entry) => entry.address))
  } catch (cause) {
    return () => distributionThrew(cause)
  }
  return (key) => {
    try {
      const index = pick(key)
      const server = typeof index === "number" ? servers[index] : undefined
      if (server !== undefined) return server
      const message = `The \`distribution\` function gave ${describe(index)}, which is no index into ${servers.length} servers.`
      return MemcachedError.make("InvalidArgument", message)
    } catch (cause) {
      return distributionThrew(cause)
    }
  }
}

/** The current servers, and which of them has which key. */
export class ServerList {
  readonly #options: ServerListOptions
  readonly #scope: Scope.Scope
  #entries: ReadonlyArray<Entry> = []
  /** The error for calls made before the first list arrives. Undefined from then on. */
  noServersError: MemcachedError.MemcachedError | undefined
  route: Route = () => this.noServersError!
  /** The route while no server is ejected, which gives each key's own server. */
  ownRoute: Route = this.route

  /** `scope` must close its finalizers in parallel, so that all servers drain at once. */
  constructor(options: ServerListOptions, scope: Scope.Scope) {
    this.#options = options
    this.#scope = scope
    this.explainNoServers("The source has given none.")
  }

  get ejectsServers(): boolean {
    return this.#options.ejectFailedServers
  }

  get all(): ReadonlyArray<Pick<Entry, "address" | "server">> {
    return this.#entries
  }

  get servers(): ReadonlyArray<Server> {
    return this.#entries.map((entry) => entry.server)
  }

  /** Sets the reason that calls fail with, if there is no list yet. */
  explainNoServers(why: string): void {
    if (this.#entries.length === 0)
      this.noServersError = MemcachedError.make("ServerDown", `There is no server list yet. ${why}`)
  }

  /** If no list has come, later calls fail as closed. The scope closes the servers. */
  markClosed(): void {
    if (this.noServersError !== undefined) this.noServersError = closed()
  }

  /** Servers that remain keep their connections. Removed ones finish their calls in the background. */
  update(addresses: ReadonlyArray<Address>): Effect.Effect<void> {
    return Effect.gen({ self: this }, function* () {
      const leaving = new Map(this.#entries.map((entry) => [entry.server.name, entry]))
      const next = new Map<string, Entry>()
      for (const address of addresses) {
        const name = nameOf(address)
        if (next.has(name)) continue
        const known = leaving.get(name)
        leaving.delete(name)
        const scope = known?.scope ?? (yield* Scope.fork(this.#scope))
        const server = known?.server ?? (yield* Scope.provide(this.#options.open(address, this.#onHealthChange), scope))
        next.set(name, { address, server, scope })
      }
      this.#entries = Array.from(next.values())
      this.noServersError = undefined
      this.ownRoute = makeRoute(this.#entries, this.#options.distribution)
      this.#reroute()
      for (const { scope } of leaving.values()) {
        yield* Effect.forkIn(Scope.close(scope, Exit.void), this.#scope, {
          startImmediately: true,
          uninterruptible: true
        })
      }
    })
  }

  readonly #onHealthChange = (): void => {
    if (this.#options.ejectFailedServers) this.#reroute()
  }

  #reroute(): void {
    const { distribution, ejectFailedServers } = this.#options
    const kept = this.#entries.filter(({ server }) => !ejectFailedServers || server.unavailableError === undefined)
    // If every server is down, none is ejected.
    this.route = kept.length > 0 && kept.length < this.#entries.length ? makeRoute(kept, distribution) : this.ownRoute
  }
}
