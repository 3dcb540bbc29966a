/** Without a lease the server cannot stop an older load from overwriting a write, so writes mark loads as outdated. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import type * as Command from "../../Command.ts"
import { type Answer, commandsOf } from "../backend/answers.ts"
import { Call, type Timing } from "../backend/call.ts"
import { hasExpired } from "../backend/commands.ts"
import { idOf, type Keyspace } from "../backend/keyspace.ts"
import type { Path } from "../backend/path.ts"
import type { Loads } from "./load.ts"

/** A `Gets` through `outdatingLoads` begins an update, which counts as a write even if it finds no item to change. */
const WRITES = new Set<Command.Keyed["_tag"]>(["Store", "Delete", "Upsert", "Count", "MarkStale", "Gets"])

/** A touch with an expiry in the past is a delete. */
const isWrite = (command: Command.Keyed, { rootCall }: Call): boolean =>
  command._tag === "Touch" || command._tag === "GetAndTouch"
    ? hasExpired(command.lifetime, Context.get(rootCall.context, Clock.Clock).currentTimeMillisUnsafe())
    : WRITES.has(command._tag)

const outdate = (loads: Loads, keyspace: Keyspace, command: Command.Command, call: Call): void => {
  if (command._tag === "FlushAll") return loads.outdateAll(keyspace.name)
  for (const each of commandsOf(command))
    if (isWrite(each, call) && typeof each.key === "string") loads.outdate(idOf(keyspace, each.key))
}

/** Outdates loads again on a write's answer: one that began after the write was sent may have read the old data. */
class WriteCall extends Call {
  declare private readonly call: Call
  declare private readonly command: Command.Command
  declare private readonly loads: Loads
  declare private readonly keyspace: Keyspace

  constructor(call: Call, command: Command.Command, loads: Loads, keyspace: Keyspace) {
    super(call.rootCall)
    this.call = call
    this.command = command
    this.loads = loads
    this.keyspace = keyspace
  }

  protected receive(answer: Answer, timing: Timing): void {
    if (!this.loads.isEmpty) outdate(this.loads, this.keyspace, this.command, this)
    this.call.settle(answer, timing)
  }
}

/** The path for a keyspace's writes. Each outdates the loads of its key, when it is sent and when it is answered. */
export const outdatingLoads = (loads: Loads, keyspace: Keyspace): Path => ({
  isOpaque: keyspace.path.isOpaque,
  submit: (command, call) => {
    if (!loads.isEmpty) outdate(loads, keyspace, command, call)
    keyspace.path.submit(command, new WriteCall(call, command, loads, keyspace))
  }
})
