(** Ex86's axioms, as we reconstruct them. *)

From TSO Require Export Operations.

Record execution := { source : op → origin; co : reln op }.

Section Consistency.
  Variables (sys : system) (G : list op) (X : execution).

  Definition write_to (a : address) : set op := λ w, In w G ∧ writing w = true ∧ target w = a.

  Definition is_origin (a : address) (s : origin) := ∀ w, s = Some w → write_to a w.

  (** Writes to one location. *)
  Definition rivals : reln op := λ w1 w2, write_to (target w2) w1 ∧ write_to (target w2) w2.

  Definition overwrites (a : address) (s : origin) (w : op) :=
    write_to a w ∧ match s with Some earlier => co X earlier w | None => True end.

  Definition reads_from : reln op := λ w r, In r G ∧ reading r = true ∧ source X r = Some w.

  Definition from_read : reln op := λ r w,
    In r G ∧ reading r = true ∧ r ≠ w ∧ overwrites (target r) (source X r) w.

  Definition communicates : reln op := λ e1 e2, reads_from e1 e2 ∨ co X e1 e2 ∨ from_read e1 e2.

  Definition ppo : reln op := λ e1 e2, In e1 G ∧ In e2 G ∧ po e1 e2 ∧ keeps sys e1 e2 = true.

  Definition ob : reln op := λ e1 e2, ppo e1 e2 ∨ communicates e1 e2 ∧ thread e1 ≠ thread e2.

  Record consistent : Prop := {
    sources_match : ∀ r, In r G → reading r = true →
      is_origin (target r) (source X r) ∧ loaded r = value_from sys (target r) (source X r);
    co_on_rivals : ∀ w1 w2, co X w1 w2 → rivals w1 w2;
    co_transitive : ∀ w1 w2 w3, co X w1 w2 → co X w2 w3 → co X w1 w3;
    co_total : ∀ w1 w2, rivals w1 w2 → w1 = w2 ∨ co X w1 w2 ∨ co X w2 w1;

    internal : ∀ e1 e2, communicates e1 e2 → thread e1 = thread e2 → po e1 e2;
    external : acyclic ob
  }.

  (** Memory ends with these values. *)
  Definition ends_with (claims : list (address * value)) :=
    ∀ a v, In (a, v) claims →
      ∃ s, is_origin a s ∧ (∀ w, ¬ overwrites a s w) ∧ v = value_from sys a s.
End Consistency.
