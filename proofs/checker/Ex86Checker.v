(** The checker and the search for Ex86 and PEx86. A witness is a schedule: the history in which
    operations took effect. *)

From TSO Require Export PEx86Machine Orders.

#[export] Instance op_kind_eq : Eq op_kind.
Proof. intros x y. decide equality; apply eq_dec. Defined.
#[export] Instance op_eq : Eq op.
Proof. intros x y. decide equality; apply eq_dec. Defined.

Definition precedes e1 e2 := (thread e1 =? thread e2)%N && (index e1 <? index e2)%N.

Fixpoint in_program_orderb (G : list op) :=
  match G with
  | [] => true
  | e1 :: later =>
      (every e2 in later, (thread e1 =? thread e2)%N ==> precedes e1 e2) && in_program_orderb later
  end.

(** What [e] overtakes by taking effect while [rest] has not. *)
Definition overtaken (rest : list op) (e : op) := filter (λ e', precedes e' e) rest.

(** The question: can memory hold these values at the end, or after a crash? *)
Inductive moment := AtEnd | AfterCrash.

Section Checker.
  Variable sys : system.

  Definition may_take_effect (past rest : list op) (e : op) :=
    let older := overtaken rest e in
    (every e' in older, negb (keeps sys e' e)) &&
    (reading e ==> loaded e == value_from sys (target e) (forwarded (latest past) older e)).

  (** Whether [e] waits for a write to [a] that is followed by [since] to persist. *)
  Definition forces (a : address) (since : list op) (e : op) :=
    kind e == Clflush && on_line_of sys a e ||
    completes_flushes e &&
    some f in since, kind f == Clflushopt && on_line_of sys a f && thread f == thread e.

  Fixpoint forced_by (a : address) (since : list op) :=
    match since with [] => false | e :: older => forces a older e || forced_by a older end.

  (** The writes to [a] that a crash can leave: the latest, back to one that must have persisted.
      [since] is the part of the schedule that is newer than [past]. *)
  Fixpoint survivors (a : address) (since past : list op) : list origin :=
    match past with
    | [] => [None]
    | e :: older =>
        let earlier _ := survivors a (since ++ [e]) older in
        if writes_at a e
        then Some e :: if cached sys e && negb (forced_by a since) then earlier tt else []
        else earlier tt
    end.

  Definition gives (claims : list (address * value)) (a : address) (s : origin) :=
    every (a', v) in claims, a' == a ==> v == value_from sys a s.

  Definition shows (when : moment) claims (schedule rest : list op) :=
    match when, rest with
    | AtEnd, [] => every (a, v) in claims, v == value_from sys a (latest schedule a)
    | AtEnd, _ => false
    | AfterCrash, _ => every (a, _) in claims, some s in survivors a [] schedule, gives claims a s
    end.

  Definition check_schedule (G : list op) when claims (schedule : list op) :=
    admissible may_take_effect G schedule && shows when claims schedule (remaining G schedule).

  Definition search_schedule (G : list op) when claims : option (list op) :=
    let accept past rest := if shows when claims past rest then Some past else None in
    find_order may_take_effect accept G.

  (** What the two decide. *)
  Definition possible (G : list op) (when : moment) (claims : list (address * value)) :=
    match when with
    | AtEnd => ∃ X, consistent sys G X ∧ ends_with sys G X claims
    | AfterCrash => ∃ m, axioms_leave sys G m ∧ ∀ a v, In (a, v) claims → m a = v
    end.
End Checker.
