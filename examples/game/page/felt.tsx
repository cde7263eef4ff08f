import type { RoomState } from "hyper-durable/client";
import { type ReactNode, useEffect, useRef, useState } from "react";
import { type Card, nextSeats, type Player, STAKE, TURN_MS, withPlay } from "../rules";
import type { Table } from "../worker/table";
import { useTable } from "./use-table";

export function Felt({ table, me }: { table: string; me: Player }): ReactNode {
  const { state, status, call, optimistic, now, client } = useTable(table);
  const [problem, setProblem] = useState("");
  const handElement = useRef<HTMLFieldSetElement>(null);
  // A move that waited out an outage would come too late, so none is offered during one.
  const isLive = status === "open";
  const myTurnEnds = isLive && state?.turn?.of === me.id && state.turn.ends.getTime();

  // The card that had the focus has been played, so the keyboard needs a new place to start.
  useEffect(() => {
    if (myTurnEnds && document.activeElement === document.body) {
      handElement.current?.querySelector("button")?.focus();
    }
  }, [myTurnEnds]);

  // A refusal is about the table as it was, so it goes with the next change.
  useEffect(() => client?.subscribe(() => setProblem("")), [client]);

  if (!state) return <main className="felt" />;
  const { seats, trick, turn, pot, hand, news, online } = state;
  const obstacle = isLive ? whyNoMove(state, me) : "You cannot play until you are connected.";

  function attempt(move: Promise<null>): void {
    setProblem("");
    move.catch((error: Error) => setProblem(error.message));
  }

  const play = (card: Card) =>
    optimistic((old) => ({
      ...old,
      hand: old.hand.filter((held) => held !== card),
      trick: withPlay(old.trick, { by: me.id, card }, old.seats.length),
    })).play(card);

  const raise = () =>
    optimistic((old) => ({ ...old, pot: old.pot.plus(STAKE.times(old.seats.length)) })).raise();

  return (
    <main className="felt">
      <ul aria-label="Seats" className="seats">
        {seats.map(({ id, name, purse, tricks }) => (
          <li key={id} aria-current={turn?.of === id}>
            <b>{name}</b> ${purse.toFixed(2)}
            {!online.some((one) => one.id === id) && <small> away</small>}
            <span role="img" aria-label={`${tricks} tricks`}>
              {"★".repeat(tricks)}
            </span>
            {turn?.of === id && (
              <Timer key={turn.ends.getTime()} left={turn.ends.getTime() - now()} />
            )}
          </li>
        ))}
      </ul>
      <p className="pot">Pot ${pot.toFixed(2)}</p>
      <ul aria-label="Trick" className="cards">
        {trick.map(({ by, card }) => (
          <li key={card}>
            <Face card={card} />
            {seats.find(({ id }) => id === by)?.name}
          </li>
        ))}
      </ul>
      <div aria-live="polite">
        <p className="news">{news}</p>
        <p className="hint">{problem || obstacle || (turn && "Your turn.")}</p>
      </div>
      <fieldset ref={handElement} aria-label="Your hand" className="cards" disabled={!myTurnEnds}>
        {hand.map((card) => (
          <button type="button" key={card} onClick={() => attempt(play(card))}>
            <Face card={card} />
          </button>
        ))}
      </fieldset>
      <button
        type="button"
        disabled={obstacle !== undefined}
        onClick={() => attempt(turn ? raise() : call.deal())}
      >
        {turn ? `Raise $${STAKE.toFixed(2)}` : "Deal"}
      </button>
    </main>
  );
}

function whyNoMove(
  { seats, turn, online }: RoomState<typeof Table>,
  me: Player,
): string | undefined {
  const isMe = ({ id }: Player) => id === me.id;
  if (turn?.of === me.id) return undefined;
  if (turn && seats.some(isMe))
    return `Waiting for ${seats.find(({ id }) => id === turn.of)?.name}.`;
  if (online.find(isMe)?.purse.lessThan(STAKE)) return "You are out of money. Try another table.";
  if (!nextSeats(online).some(isMe))
    return "The table is full. You are watching until a seat is free.";
  if (turn) return "This round was dealt without you. You are watching until the next.";
  return undefined;
}

function Face({ card }: { card: Card }): ReactNode {
  return (
    <span className={/[♦♥]/.test(card) ? "face red" : "face"} data-suit={card.at(-1)}>
      {card}
    </span>
  );
}

/** `left` is by the room's clock, since the device's may be wrong. The style does the counting. */
function Timer({ left }: { left: number }): ReactNode {
  const [spent] = useState(TURN_MS - left);
  const style = { animationDuration: `${TURN_MS}ms`, animationDelay: `${-spent}ms` };
  return <i className="timer" style={style} />;
}
