(** TPHOLs §3.1, the abstract machine of Figure 2. *)

From TSO Require Export Events.

Inductive label :=
| Tau
| Evt (p : processor) (a : action)
| Lock (p : processor)
| Unlock (p : processor).

(** The paper's fields R, M, B and L. A register or an address holds a [Cell], and a buffer holds
    an [Entry] for each write, the newest first. *)
Record state (Cell Entry : Type) := State {
  regs : processor → register → option Cell;
  memory : address → option Cell;
  buffer : processor → list Entry;
  lock : option processor
}.
Arguments State {Cell Entry}.
Arguments regs {Cell Entry}.
Arguments memory {Cell Entry}.
Arguments buffer {Cell Entry}.
Arguments lock {Cell Entry}.

Section States.
  Context {Cell Entry : Type}.
  Implicit Type s : state Cell Entry.

  Definition set_reg s p r c :=
    State (update (regs s) p (update (regs s p) r (Some c))) (memory s) (buffer s) (lock s).
  Definition set_memory s a c :=
    State (regs s) (update (memory s) a (Some c)) (buffer s) (lock s).
  Definition set_buffer s p b := State (regs s) (memory s) (update (buffer s) p b) (lock s).
  Definition set_lock s holder := State (regs s) (memory s) (buffer s) holder.

  Definition not_blocked s p := lock s = None ∨ lock s = Some p.

  Definition start (initial : location → option Cell) : state Cell Entry :=
    State (λ p r, initial (Location_reg p r)) (λ a, initial (Location_mem a)) (λ _, []) None.
End States.

Definition machine_state := state value (address * value).

Definition no_pending (b : list (address * value)) (a : address) := ∀ v, ¬ In (a, v) b.

Inductive step (s : machine_state) : label → machine_state → Prop :=
| read_from_memory p a v :
    not_blocked s p → memory s a = Some v → no_pending (buffer s p) a →
    step s (Evt p (Access R (Location_mem a) v)) s

| read_from_write_buffer p a v b1 b2 :
    not_blocked s p → buffer s p = b1 ++ [(a, v)] ++ b2 → no_pending b1 a →
    step s (Evt p (Access R (Location_mem a) v)) s

| read_from_register p r v :
    regs s p r = Some v →
    step s (Evt p (Access R (Location_reg p r) v)) s

| write_to_write_buffer p a v :
    step s (Evt p (Access W (Location_mem a) v)) (set_buffer s p ([(a, v)] ++ buffer s p))

| write_from_write_buffer_to_memory p a v b :
    not_blocked s p → buffer s p = b ++ [(a, v)] →
    step s Tau (set_buffer (set_memory s a v) p b)

| write_to_register p r v :
    step s (Evt p (Access W (Location_reg p r) v)) (set_reg s p r v)

| pass_barrier p b :
    (b = Mfence → buffer s p = []) →
    step s (Evt p (Barrier b)) s

| take_lock p :
    lock s = None → buffer s p = [] →
    step s (Lock p) (set_lock s (Some p))

| release_lock p :
    lock s = Some p → buffer s p = [] →
    step s (Unlock p) (set_lock s None).

(** The label sequences that a transition relation can perform from a state. *)
Inductive trace {S L} (next : S → L → S → Prop) (s : S) : list L → Prop :=
| trace_nil : trace next s []
| trace_cons l s' rest : next s l s' → trace next s' rest → trace next s (l :: rest).

(** As [trace], with the state in which they end. *)
Inductive leads_to {S L} (next : S → L → S → Prop) (s : S) : list L → S → Prop :=
| leads_nil : leads_to next s [] s
| leads_cons l s' rest last :
    next s l s' → leads_to next s' rest last → leads_to next s (l :: rest) last.

(** The machine has come to rest, and its registers and memory hold these values. *)
Record rests_in (s : machine_state) (claims : list (location * value)) : Prop := {
  buffers_drained : ∀ p, buffer s p = [];
  lock_free : lock s = None;
  values_held : ∀ l v, In (l, v) claims →
    match l with Location_reg p r => regs s p r | Location_mem a => memory s a end = Some v
}.
