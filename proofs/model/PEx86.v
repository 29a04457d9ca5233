(** PEx86's axioms, as we reconstruct them: which memories a crash can leave. *)

From TSO Require Export Ex86.

Definition completes_flushes e :=
  match kind e with Update | Fence Sfence | Fence Mfence => true | _ => false end.

Record crash := {
  (** For a flush and a location of its line, the write that it makes persist. *)
  pf : op → address → origin;
  (** The operations that took effect before the crash. *)
  cut : op → bool;
  survivor : address → origin
}.

Section Crashes.
  Variable sys : system.

  (** A write that is visible before it persists. The others persist as they take effect. *)
  Definition cached w :=
    match kind w, type_of sys (target w) with (Store | Update), WB => true | _, _ => false end.

  Section Execution.
    Variables (G : list op) (X : execution) (C : crash).

    Definition covers (f : op) (a : address) :=
      In f G ∧ (kind f = Clflush ∨ kind f = Clflushopt) ∧
      on_line_of sys a f = true ∧ type_of sys a = WB.

    (** A flush comes after the write that it makes persist, and before that write's successors. *)
    Definition ob_with_flushes : reln op := λ e1 e2,
      ob sys G X e1 e2 ∨
      covers e2 (target e1) ∧ pf C e2 (target e1) = Some e1 ∨
      covers e1 (target e2) ∧ overwrites G X (target e2) (pf C e1 (target e2)) e2.

    Definition completed (f : op) :=
      kind f = Clflush ∧ cut C f = true ∨
      kind f = Clflushopt ∧ ∃ e, In e G ∧ po f e ∧ completes_flushes e = true ∧ cut C e = true.

    Definition durable (w : op) :=
      cut C w = true ∧ cached w = false ∨
      ∃ f, covers f (target w) ∧ pf C f (target w) = Some w ∧ completed f.

    Record valid_crash : Prop := {
      crash_consistent : consistent sys G X;
      pf_origin : ∀ f a, covers f a → is_origin G a (pf C f a);
      flushes_ordered : acyclic ob_with_flushes;
      cut_closed : ∀ e1 e2, ob_with_flushes e1 e2 → cut C e2 = true → cut C e1 = true;
      survivor_in_cut : ∀ a w, survivor C a = Some w → write_to G a w ∧ cut C w = true;
      survivor_not_lost : ∀ a w, overwrites G X a (survivor C a) w → ¬ durable w
    }.
  End Execution.

  (** The crash may come before the threads finish, so the execution is one of their prefixes. *)
  Definition axioms_leave (G : list op) (m : address → value) :=
    ∃ lengths X C, valid_crash (truncate lengths G) X C ∧
                   ∀ a, m a = value_from sys a (survivor C a).
End Crashes.
