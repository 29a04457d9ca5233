(** TPHOLs §3.1, the event-annotated machine, and what it means to erase its annotations. *)

From TSO Require Export Machine.

Inductive event_label :=
(** A write leaves its buffer. *)
| TauE (ew : event)
(** For a read, [source] is the write that it reads from, if any. *)
| EvtE (e : event) (source : option event)
| LockE (i : instruction)
| UnlockE (i : instruction).

(** Each location records its most recent write, if any, and the buffers hold events. *)
Definition event_state := state (value * option event) event.

Definition no_pending_event (b : list event) (a : address) :=
  ∀ ew, In ew b → loc ew ≠ Some (Location_mem a).

(** Figure 2 again, rule for rule. *)
Inductive event_step (s : event_state) : event_label → event_state → Prop :=
| event_read_from_memory er a v source :
    action_of er = Access R (Location_mem a) v →
    not_blocked s (proc_of er) → memory s a = Some (v, source) →
    no_pending_event (buffer s (proc_of er)) a →
    event_step s (EvtE er source) s

| event_read_from_write_buffer er ew a v b1 b2 :
    action_of er = Access R (Location_mem a) v → action_of ew = Access W (Location_mem a) v →
    not_blocked s (proc_of er) → buffer s (proc_of er) = b1 ++ [ew] ++ b2 →
    no_pending_event b1 a →
    event_step s (EvtE er (Some ew)) s

| event_read_from_register er r v source :
    action_of er = Access R (Location_reg (proc_of er) r) v →
    regs s (proc_of er) r = Some (v, source) →
    event_step s (EvtE er source) s

| event_write_to_write_buffer ew a v :
    action_of ew = Access W (Location_mem a) v →
    event_step s (EvtE ew None) (set_buffer s (proc_of ew) ([ew] ++ buffer s (proc_of ew)))

| event_write_from_write_buffer_to_memory ew a v b :
    action_of ew = Access W (Location_mem a) v →
    not_blocked s (proc_of ew) → buffer s (proc_of ew) = b ++ [ew] →
    event_step s (TauE ew) (set_buffer (set_memory s a (v, Some ew)) (proc_of ew) b)

| event_write_to_register ew r v :
    action_of ew = Access W (Location_reg (proc_of ew) r) v →
    event_step s (EvtE ew None) (set_reg s (proc_of ew) r (v, Some ew))

| event_pass_barrier eb b :
    action_of eb = Barrier b → (b = Mfence → buffer s (proc_of eb) = []) →
    event_step s (EvtE eb None) s

| event_take_lock i :
    lock s = None → buffer s (proc i) = [] →
    event_step s (LockE i) (set_lock s (Some (proc i)))

| event_release_lock i :
    lock s = Some (proc i) → buffer s (proc i) = [] →
    event_step s (UnlockE i) (set_lock s None).

Definition event_start (initial : location → option value) : event_state :=
  start (λ l, option_map (λ v, (v, None)) (initial l)).

Definition erase_label (l : event_label) : label :=
  match l with
  | TauE _ => Tau
  | EvtE e _ => Evt (proc_of e) (action_of e)
  | LockE i => Lock (proc i)
  | UnlockE i => Unlock (proc i)
  end.

Definition erases_entry (p : processor) (ew : event) (entry : address * value) :=
  proc_of ew = p ∧ action_of ew = Access W (Location_mem (fst entry)) (snd entry).

(** A relation, because states hold functions, and to equate those would take an axiom. *)
Record erases_to (annotated : event_state) (s : machine_state) : Prop := {
  erases_regs : ∀ p r, regs s p r = option_map fst (regs annotated p r);
  erases_memory : ∀ a, memory s a = option_map fst (memory annotated a);
  erases_buffer : ∀ p, Forall2 (erases_entry p) (buffer annotated p) (buffer s p);
  erases_lock : lock s = lock annotated
}.
