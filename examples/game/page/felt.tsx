import { type ReactNode, useEffect, useRef, useState } from "react";
import { type Card, type Player, STAKE, TURN_MS, withPlay } from "../rules";
import { useTable } from "./use-table";

export function Felt({ table, me }: { table: string; me: Player }): ReactNode {
  const { state, call, optimistic } = useTable(table);
  const [problem, setProblem] = useState("");
  const handElement = useRef<HTMLFieldSetElement>(null);
  const myTurnEnds = state?.turn?.of === me.id && state.turn.ends.getTime();

  // The card that had the focus has been played, so the keyboard needs a new place to start.
  useEffect(() => {
    if (myTurnEnds && document.activeElement === document.body) {
      handElement.current?.querySelector("button")?.focus();
    }
  }, [myTurnEnds]);

  if (!state) return <main className="felt" />;
  const { seats, trick, turn, pot, hand, news } = state;

  function attempt(move: Promise<null>): void {
    setProblem("");
    move.catch((error: Error) => setProblem(error.message));
  }

  const play = (card: Card) =>
    optimistic((now) => ({
      ...now,
      hand: now.hand.filter((held) => held !== card),
      trick: withPlay(now.trick, { by: me.id, card }, now.seats.length),
    })).play(card);

  const raise = () =>
    optimistic((now) => ({ ...now, pot: now.pot.plus(STAKE.times(now.seats.length)) })).raise();

  return (
    <main className="felt">
      <ul aria-label="Seats" className="seats">
        {seats.map(({ id, name, purse, tricks }) => (
          <li key={id} aria-current={turn?.of === id}>
            <b>{name}</b> ${purse.toFixed(2)}
            <span role="img" aria-label={`${tricks} tricks`}>
              {"★".repeat(tricks)}
            </span>
            {turn?.of === id && <Timer key={turn.ends.getTime()} ends={turn.ends} />}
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
      <p aria-live="polite" className="news">
        {problem || news} {myTurnEnds && <b>Your turn.</b>}
      </p>
      <fieldset ref={handElement} aria-label="Your hand" className="cards" disabled={!myTurnEnds}>
        {hand.map((card) => (
          <button type="button" key={card} onClick={() => attempt(play(card))}>
            <Face card={card} />
          </button>
        ))}
      </fieldset>
      <button
        type="button"
        disabled={turn !== null && !myTurnEnds}
        onClick={() => attempt(turn ? raise() : call.deal())}
      >
        {turn ? `Raise $${STAKE.toFixed(2)}` : "Deal"}
      </button>
    </main>
  );
}

function Face({ card }: { card: Card }): ReactNode {
  return (
    <span className={/[♦♥]/.test(card) ? "face red" : "face"} data-suit={card.at(-1)}>
      {card}
    </span>
  );
}

function Timer({ ends }: { ends: Date }): ReactNode {
  const [spent] = useState(() => Date.now() + TURN_MS - ends.getTime());
  const style = { animationDuration: `${TURN_MS}ms`, animationDelay: `${-spent}ms` };
  return <i className="timer" style={style} />;
}
