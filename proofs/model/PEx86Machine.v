(** PEx86's machine: Ex86's threads and buffers, with a persist queue in front of each location. *)

From TSO Require Export Ex86Machine PEx86.

(** The queue, newest first, holds cached writes, and CLFLUSHOPTs as markers of their threads. *)
Record persistent_cell := { queue : list op; persisted : origin }.

Definition visible_in (cells : address → persistent_cell) (a : address) : origin :=
  match latest (queue (cells a)) a with Some w => Some w | None => persisted (cells a) end.

Section Machine.
  Variable sys : system.

  (** What [e] waits for in the queue of [a]. Only WB locations ever have anything queued. *)
  Record queue_admits (a : address) (q : list op) (e : op) : Prop := {
    uncached_write_waits : writes_at a e = true → cached sys e = false → q = [];
    clflush_waits : kind e = Clflush → on_line_of sys a e = true → q = [];
    fence_waits : completes_flushes e = true →
      ∀ f, In f q → kind f = Clflushopt → thread f ≠ thread e
  }.

  (** A marker with nothing ahead of it could leave at once, so it is left out. *)
  Definition cell_after (e : op) (a : address) (c : persistent_cell) :=
    let joined := {| queue := e :: queue c; persisted := persisted c |} in
    if writes_at a e then
      if cached sys e then joined else {| queue := queue c; persisted := Some e |}
    else match kind e, queue c with
         | Clflushopt, _ :: _ => if on_line_of sys a e then joined else c
         | _, _ => c
         end.

  Inductive pex86_run G : (processor → thread_state) → (address → persistent_cell) → Prop :=
  | pex86_start : pex86_run G (threads_of G) (λ _, {| queue := []; persisted := None |})
  | pex86_silent T cells p t :
      pex86_run G T cells → thread_step sys (visible_in cells) (T p) None t →
      pex86_run G (update T p t) cells
  | pex86_effect T cells p t e s :
      pex86_run G T cells → thread_step sys (visible_in cells) (T p) (Some (e, s)) t →
      (∀ a, queue_admits a (queue (cells a)) e) →
      pex86_run G (update T p t) (λ a, cell_after e a (cells a))
  | pex86_persist T cells a q oldest :
      pex86_run G T cells → queue (cells a) = q ++ [oldest] →
      pex86_run G T (update cells a
        {| queue := q;
           persisted := if writes_at a oldest then Some oldest else persisted (cells a) |}).

  (** A crash may come at any moment, and only what has persisted survives it. *)
  Definition machine_leaves (G : list op) (m : address → value) :=
    ∃ T cells, pex86_run G T cells ∧ ∀ a, m a = value_from sys a (persisted (cells a)).
End Machine.
