(** The search for a schedule, made quick: it remembers from where it has failed, and does not try
    again after another order of the same operations that leaves the same memory. *)

From Coq Require Import FMapPositive.
From TSO Require Export Ex86Checker.

#[export] Instance nat_eq : Eq nat := PeanoNat.Nat.eq_dec.
#[export] Instance list_eq {A} `{Eq A} : Eq (list A) := list_eq_dec eq_dec.

Fixpoint first_threaded {A B T} (f : A → T → option B * T) (xs : list A) (t : T) :=
  match xs with
  | [] => (None, t)
  | x :: rest => match f x t with (None, t') => first_threaded f rest t' | found => found end
  end.

Section DeadEnds.
  Context {A B K : Type} `{Eq A} `{Eq K}.
  Variables (may_happen : list A → list A → A → bool) (accept : list A → list A → option B).

  (** All that decides whether [depth_first] fails. *)
  Variables (outlook : nat → list A → list A → K) (hash : K → positive).

  Fixpoint remembering fuel (past rest : list A) (dead : table) : option B * table :=
    match accept past rest, fuel with
    | Some found, _ => (Some found, dead)
    | None, 0 => (None, dead)
    | None, S less =>
        let here := outlook fuel past rest in
        let deeper x dead :=
          if may_happen past rest x then remembering less (x :: past) (without x rest) dead
          else (None, dead) in
        if holds hash dead here then (None, dead)
        else match first_threaded deeper rest dead with
             | (None, dead') => (None, insert hash dead' here)
             | found => found
             end
    end.
End DeadEnds.

Section Schedules.
  Variables (sys : system) (claims : list (address * value)).

  Definition watched (rest : list op) := map target rest ++ map fst claims.

  Definition end_outlook (fuel : nat) (past rest : list op) :=
    (fuel, rest, map (λ a, value_from sys a (latest past a)) (watched rest)).

  Definition hash_outlook (outlook : nat * list op * list value) :=
    let '(_, rest, values) := outlook in fold_right hash_number xH (map index rest ++ values).

  Definition accept_end (past rest : list op) :=
    if shows sys AtEnd claims past rest then Some past else None.

  (** What a crash leaves depends on more of the past, so that search remembers nothing. *)
  Definition quick_search_schedule (G : list op) (when : moment) :=
    match when with
    | AtEnd => fst (remembering (may_take_effect sys) accept_end end_outlook hash_outlook
                                (length G) [] G (PositiveMap.empty _))
    | AfterCrash => search_schedule sys G AfterCrash claims
    end.
End Schedules.
