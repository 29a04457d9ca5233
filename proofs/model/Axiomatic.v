(** TPHOLs §3.2, the axiomatic model. Event structures here are finite, so the paper's conditions
    of finite prefixes and of termination always hold, and are left out. *)

From TSO Require Export Events.

Record execution_witness := {
  memory_order : list (event * event);
  rfmap : list (event * event);
  initial_state : location → option value
}.

Section Execution.
  Variables (E : event_structure) (X : execution_witness).

  Definition mo : reln event := λ e1 e2, In (e1, e2) (memory_order X).
  Definition rf : reln event := λ ew er, In (ew, er) (rfmap X).

  Infix "<mo" := mo (at level 70).
  Infix "<po" := (po_iico E) (at level 70).

  Definition previous_writes (er : event) (order : reln event) : set event :=
    λ ew, writes E ew ∧ order ew er ∧ loc ew = loc er.

  Definition visible_writes (er : event) : set event :=
    union (previous_writes er mo) (previous_writes er (po_iico E)).

  Record valid_execution : Prop := {
    mo_partial_order : partial_order mo (mem_accesses E);

    mo_linear_order : total mo (mem_writes E);

    reads_from_map_candidates : ∀ ew er, rf ew er →
      reads E er ∧ writes E ew ∧ loc ew = loc er ∧ value_of ew = value_of er;

    check_rfmap_written : ∀ ew er, rf ew er →
      if is_mem ew then maximal_elements (visible_writes er) mo ew
      else maximal_elements (previous_writes er (po_iico E)) (po_iico E) ew;

    check_rfmap_initial : ∀ er, reads E er → ¬ (∃ ew, rf ew er) →
      (∃ l, loc er = Some l ∧ value_of er = initial_state X l) ∧ empty (visible_writes er);

    mo_po_read_access : ∀ er, mem_reads E er → ∀ e, mem_accesses E e → er <po e → er <mo e;

    mo_po_write_write : ∀ ew1, mem_writes E ew1 → ∀ ew2, mem_writes E ew2 →
      ew1 <po ew2 → ew1 <mo ew2;

    mo_po_mfence : ∀ ew, mem_writes E ew → ∀ er, mem_reads E er → ∀ ef, mfences E ef →
      ew <po ef ∧ ef <po er → ew <mo er;

    mo_po_access_lock : ∀ e1, mem_accesses E e1 → ∀ e2, mem_accesses E e2 →
      ∀ es, In es (atomicity E) → (In e1 es ∨ In e2 es) ∧ e1 <po e2 → e1 <mo e2;

    mo_atomicity : ∀ es, In es (atomicity E) → ∀ e, mem_accesses E e → ¬ In e es →
      (∀ e', In e' es → mem_accesses E e' → e <mo e') ∨
      (∀ e', In e' es → mem_accesses E e' → e' <mo e)
  }.

  Definition linear_valid_execution := valid_execution ∧ total mo (mem_accesses E).

  Definition writes_to (l : location) : set event := λ ew, writes E ew ∧ loc ew = Some l.

  Definition write_order (l : location) : reln event :=
    match l with Location_mem _ => mo | Location_reg _ _ => po_iico E end.

  (** The final state has the last write to each location, or else the initial state. *)
  Definition final_value (l : location) (v : value) :=
    (∃ ew, maximal_elements (writes_to l) (write_order l) ew ∧ value_of ew = Some v) ∨
    (empty (writes_to l) ∧ initial_state X l = Some v).

  Definition final_state (claims : list (location * value)) :=
    ∀ l v, In (l, v) claims → final_value l v.
End Execution.

(** [X'] differs from [X] only in ordering more memory accesses. *)
Record extends (X' X : execution_witness) : Prop := {
  extends_memory_order : ∀ e1 e2, mo X e1 e2 → mo X' e1 e2;
  extends_rfmap : ∀ ew er, rf X' ew er ↔ rf X ew er;
  extends_initial_state : initial_state X' = initial_state X
}.
