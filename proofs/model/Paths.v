(** Finite paths of the event-machine: [okMpath] and [okEpath] (TPHOLs §3.1), and [path_to_X]
    (§3.3). A time is a position among a path's labels. *)

From TSO Require Export Axiomatic EventMachine.

(** The first state and the labels determine the other states. *)
Record path := { initial : location → option value; labels : list event_label }.

Section Path.
  Variable P : path.

  Definition at_time (t : nat) (l : event_label) := nth_error (labels P) t = Some l.

  Definition occurs (t : nat) (e : event) := ∃ source, at_time t (EvtE e source).

  (** The machine can take the path, and no write stays in its buffer for ever. *)
  Record okMpath : Prop := {
    machine_runs : trace event_step (event_start (initial P)) (labels P);
    progress : ∀ t ew, occurs t ew → is_mem_write ew = true →
      ∃ t', t < t' ∧ at_time t' (TauE ew)
  }.

  Definition is_bracket (t : nat) (i : instruction) :=
    at_time t (LockE i) ∨ at_time t (UnlockE i).

  (** From [first] to [last], the processor of [i] does all of [i] and nothing else. *)
  Record brackets (i : instruction) (first last : nat) : Prop := {
    opens : ∀ t, at_time t (LockE i) ↔ t = first;
    closes : ∀ t, at_time t (UnlockE i) ↔ t = last;
    encloses : ∀ t e, occurs t e → proc_of e = proc i → (first < t < last ↔ iiid e = i);
    not_nested : ∀ t j, is_bracket t j → proc j = proc i → ¬ first < t < last
  }.

  (** The path is a linearisation of the event structure. *)
  Record okEpath (E : event_structure) : Prop := {
    same_events : ∀ e, In e (events E) ↔ ∃ t, occurs t e;
    occurs_once : ∀ e t1 t2, occurs t1 e → occurs t2 e → t1 = t2;
    respects_po_iico : ∀ e1 e2 t1 t2, po_iico E e1 e2 → occurs t1 e1 → occurs t2 e2 → t1 < t2;
    locked_bracketed : ∀ i, locked E i → ∃ first last, brackets i first last;
    only_locked_bracketed : ∀ t i, is_bracket t i → locked E i
  }.
End Path.

(** The access that a label performs on memory: a read, or a write as it leaves its buffer. *)
Definition performed (l : event_label) : list event :=
  match l with
  | TauE ew => [ew]
  | EvtE er _ => if is_mem_read er then [er] else []
  | _ => []
  end.

Definition read_from (l : event_label) : list (event * event) :=
  match l with EvtE er (Some ew) => [(ew, er)] | _ => [] end.

Definition path_to_X (P : path) : execution_witness := {|
  memory_order := list_order (flat_map performed (labels P));
  rfmap := flat_map read_from (labels P);
  initial_state := initial P
|}.
