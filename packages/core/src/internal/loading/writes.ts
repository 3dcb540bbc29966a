/** Without a lease the server cannot keep a write from being overwritten by an older load, so the client does that. */
import type * as Command from "../../Command.ts"
import { type Answer, commandsOf } from "../backend/answers.ts"
import { Call, type Trip } from "../backend/call.ts"
import type { Path } from "../backend/path.ts"
import { idOf, type Space } from "../backend/space.ts"
import type { Loads } from "./load.ts"

/** A `Gets` on this path begins an update. That counts as a write even if it then finds no item to change. */
const WRITES: ReadonlySet<Command.Command["_tag"]> = new Set([
  "Store",
  "Delete",
  "Upsert",
  "Count",
  "MarkStale",
  "Gets"
])

const outdate = (loads: Loads, space: Space, command: Command.Command): void => {
  if (command._tag === "FlushAll") return loads.outdateAll(space.name)
  for (const { _tag, key } of commandsOf(command))
    if (WRITES.has(_tag) && typeof key === "string") loads.outdate(idOf(space, key))
}

/** Stands in for a write's call. A load may begin after the write was sent, and still read what was there before. */
class WriteCall extends Call {
  declare private readonly call: Call
  declare private readonly command: Command.Command
  declare private readonly loads: Loads
  declare private readonly space: Space

  constructor(call: Call, command: Command.Command, loads: Loads, space: Space) {
    super(call.origin)
    this.call = call
    this.command = command
    this.loads = loads
    this.space = space
  }

  protected receive(answer: Answer, trip: Trip): void {
    if (!this.loads.isEmpty) outdate(this.loads, this.space, this.command)
    this.call.settle(answer, trip)
  }
}

/** The path for a space's writes. Each outdates the loads of its key, both when it is sent and when it is answered. */
export const outdatingLoads = (loads: Loads, space: Space): Path => ({
  isOpaque: space.path.isOpaque,
  submit: (command, call) => {
    if (!loads.isEmpty) outdate(loads, space, command)
    space.path.submit(command, new WriteCall(call, command, loads, space))
  }
})
