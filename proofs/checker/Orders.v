(** Checking, and searching for, an order in which things can happen. Orders are histories: they
    list the newest first. *)

From Coq Require Import Bool.
From TSO Require Export Finite.

Fixpoint first_some {A B} (f : A → option B) (xs : list A) : option B :=
  match xs with
  | [] => None
  | x :: rest => match f x with Some found => Some found | None => first_some f rest end
  end.

Section Orders.
  Context {A B : Type} `{Eq A}.

  Definition without (x : A) := filter (λ y, negb (y == x)).

  Definition remaining (all past : list A) := fold_right without all past.

  (** Both see what has happened, and what remains. *)
  Variables (may_happen : list A → list A → A → bool) (accept : list A → list A → option B).

  Fixpoint admissible (all order : list A) :=
    match order with
    | [] => true
    | x :: past =>
        let rest := remaining all past in
        admissible all past && (member x rest && may_happen past rest x)
    end.

  Fixpoint depth_first (fuel : nat) (past rest : list A) : option B :=
    match accept past rest, fuel with
    | Some found, _ => Some found
    | None, 0 => None
    | None, S fuel =>
        first_some (λ x, if may_happen past rest x
                         then depth_first fuel (x :: past) (without x rest) else None) rest
    end.

  (** What [accept] makes of the first admissible order that it accepts. *)
  Definition find_order (all : list A) := depth_first (length all) [] all.
End Orders.
