import { Call, type Turn } from "../backend/call.ts"
import type { Outcome } from "../backend/replies.ts"
import type { Request } from "../protocol/protocol.ts"

/** A call that a connection makes for its own sake. */
export class Errand extends Call {
  readonly settle: (outcome: Outcome) => void

  constructor(request: Request, turn: Turn, onOutcome: (outcome: Outcome) => void) {
    super()
    this.request = request
    this.turn = turn
    this.settle = onOutcome
  }
}
