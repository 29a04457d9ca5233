(** Ex86's machine: one memory, and a buffer for each thread that the ordering table drains. *)

From TSO Require Export Ex86.

(** A thread's buffer and the operations that it has yet to execute, both oldest first. *)
Notation thread_state := (list op * list op)%type (only parsing).

(** An operation takes effect. If it reads, this is where its value comes from. *)
Notation effect := (op * origin)%type (only parsing).

Definition of_thread (p : processor) := filter (λ e, (thread e =? p)%N).

Definition threads_of (G : list op) : processor → thread_state := λ p, ([], of_thread p G).

(** The newest buffered store to the location, or else what memory has. *)
Definition forwarded (seen : address → origin) (older : list op) (e : op) : origin :=
  match latest (rev older) (target e) with Some w => Some w | None => seen (target e) end.

Section Machine.
  Variable sys : system.

  (** Whatever the table lets anything overtake waits in the buffer. Under Intel's that is stores,
      SFENCE and flushes. Under AMD's, loads wait too, and read as they leave. *)
  Definition waits (e : op) :=
    existsb (λ later, match ordering sys (class_of sys e) later with Yes => false | _ => true end)
            op_classes.

  (** [e] may take effect ahead of the entries [older], where memory has [seen]. *)
  Definition may_perform seen (older : list op) (e : op) :=
    (∀ e', In e' older → keeps sys e' e = false) ∧
    (reading e = true → loaded e = value_from sys (target e) (forwarded seen older e)).

  Inductive thread_step (seen : address → origin) :
    thread_state → option effect → thread_state → Prop :=
  | enqueue b e code : waits e = true →
      thread_step seen (b, e :: code) None (b ++ [e], code)
  | execute b e code : waits e = false → may_perform seen b e →
      thread_step seen (b, e :: code) (Some (e, forwarded seen b e)) (b, code)
  | drain older e newer code : may_perform seen older e →
      thread_step seen (older ++ e :: newer, code) (Some (e, forwarded seen older e))
                  (older ++ newer, code).

  (** The states that the machine can reach on [G], each with its history of effects. *)
  Inductive ex86_run G : list effect → (processor → thread_state) → (address → origin) → Prop :=
  | ex86_start : ex86_run G [] (threads_of G) (λ _, None)
  | ex86_silent h T M p t : ex86_run G h T M → thread_step M (T p) None t →
      ex86_run G h (update T p t) M
  | ex86_effect h T M p t e s : ex86_run G h T M → thread_step M (T p) (Some (e, s)) t →
      ex86_run G ((e, s) :: h) (update T p t) (λ a, if writes_at a e then Some e else M a).

  (** Some run executes all of [G] and empties the buffers. Its reads have the sources of [X], and
      its writes reach memory in the order of [X]. *)
  Definition has_run (G : list op) (X : execution) :=
    ∃ h T M, ex86_run G h T M ∧ (∀ p, T p = ([], [])) ∧
      (∀ r s, In (r, s) h → reading r = true → source X r = s) ∧
      (∀ w1 w2, co X w1 w2 ↔ rivals G w1 w2 ∧ before (map fst h) w1 w2).
End Machine.
