(** Ex86's operations as an event structure of TPHOLs, for comparing the two models. *)

From TSO Require Export Axiomatic Ex86 Finite.

Definition event_of (e : op) (id : N) (a : action) :=
  {| eiid := id; iiid := {| proc := thread e; poi := index e |}; action_of := a |}.

Definition read_of e := event_of e 0 (Access R (Location_mem (target e)) (loaded e)).
Definition write_of e := event_of e 1 (Access W (Location_mem (target e)) (stored e)).

(** x86-TSO has no flushes. *)
Definition events_of (e : op) : list event :=
  match kind e with
  | Load => [read_of e]
  | Store | Stream => [write_of e]
  | Update => [read_of e; write_of e]
  | Fence b => [event_of e 0 (Barrier b)]
  | Clflush | Clflushopt => []
  end.

Definition structure_of (G : list op) : event_structure :=
  let updates := filter (λ e, reading e && writing e) G in {|
    procs := map thread G;
    events := flat_map events_of G;
    intra_causality := map (λ e, (read_of e, write_of e)) updates;
    atomicity := map events_of updates
  |}.

Definition starts_as (sys : system) (state : location → option value) :=
  ∀ a, state (Location_mem a) = Some (initial_value sys a).

Record write_back (sys : system) (G : list op) : Prop := {
  intels_table : ordering sys = intel;
  all_write_back : ∀ e, In e G → type_of sys (target e) = WB;
  no_streams : ∀ e, In e G → kind e ≠ Stream
}.

(** The two have the same sources, and the same order of the writes to each location. *)
Record same_execution (G : list op) (X : execution) (Y : execution_witness) : Prop := {
  same_sources : ∀ r, In r G → reading r = true → ∀ w,
    source X r = Some w ↔ In w G ∧ writing w = true ∧ rf Y (write_of w) (read_of r);
  same_coherence : ∀ w1 w2, co X w1 w2 ↔ rivals G w1 w2 ∧ mo Y (write_of w1) (write_of w2)
}.
