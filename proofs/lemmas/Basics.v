(** The kinds of event, and what well-formedness says about program order. *)

From TSO Require Export Axiomatic Finite Decides Lists.

(** Settles a fact about kinds of event by looking at every action. *)
Ltac by_kind :=
  unfold mem_accesses, mem_reads, mem_writes, mfences, reads, writes, those, is_mem_read,
    is_mem_write, is_mem, is_read, is_write, is_mfence, loc, value_of in *;
  repeat match goal with
  | |- context [action_of ?e] => destruct (action_of e) as [[] [] ?|[]]
  end;
  cbn; intuition congruence.

Lemma mem_read_access {E e} : mem_reads E e → mem_accesses E e.
Proof. by_kind. Qed.

Lemma mem_write_access {E e} : mem_writes E e → mem_accesses E e.
Proof. by_kind. Qed.

Lemma read_or_write {E e} : mem_accesses E e → mem_reads E e ∨ mem_writes E e.
Proof. by_kind. Qed.

Lemma written_to_memory {E e} : writes E e → is_mem e = true → mem_writes E e.
Proof. by_kind. Qed.

Lemma not_read_and_write {e} : is_mem_read e = true → is_mem_write e = true → False.
Proof. by_kind. Qed.

Lemma is_mem_loc {e1 e2} : loc e1 = loc e2 → is_mem e1 = is_mem e2.
Proof. unfold is_mem. now intros ->. Qed.

Lemma access_loc {e d l v} : action_of e = Access d l v → loc e = Some l.
Proof. unfold loc. now intros ->. Qed.

Lemma access_value {e d l v} : action_of e = Access d l v → value_of e = Some v.
Proof. unfold value_of. now intros ->. Qed.

Lemma read_action {e} : is_read e = true → ∃ l v, action_of e = Access R l v.
Proof. unfold is_read. destruct (action_of e) as [[]|]; [eauto | easy ..]. Qed.

Lemma mem_write_action {e} :
  is_mem_write e = true → ∃ a v, action_of e = Access W (Location_mem a) v.
Proof.
  unfold is_mem_write, is_mem, is_write, loc. destruct (action_of e) as [[] []|]; eauto; easy.
Qed.

Lemma update_same {B} (f : N → B) x y : update f x y x = y.
Proof. unfold update. now destruct (N.eq_dec x x). Qed.

Lemma update_other {B} (f : N → B) x y x' : x' ≠ x → update f x y x' = f x'.
Proof. unfold update. now destruct (N.eq_dec x' x). Qed.

Lemma order_asymmetric {A} {r : reln A} {S x y} : partial_order r S → r x y → ¬ r y x.
Proof. intros [_ irreflexive transitive] xy yx. eapply irreflexive; eauto. Qed.

Lemma instruction_cases (i j : instruction) :
  proc i = proc j → (poi i < poi j)%N ∨ i = j ∨ (poi j < poi i)%N.
Proof.
  destruct i as [p m], j as [q n]. simpl. intros ->.
  destruct (N.lt_trichotomy m n) as [|[->|]]; auto.
Qed.

(** The number of an event's predecessors. *)
Definition rank (E : event_structure) (pairs : list (event * event)) (e : event) :=
  count (λ e', member (e', e) pairs) (events E).

Lemma rank_lt {E pairs} {S : set event} {x y} :
  partial_order (λ x y, In (x, y) pairs) S → (∀ e, S e → In e (events E)) →
  In (x, y) pairs → rank E pairs x < rank E pairs y.
Proof.
  intros [domain irreflexive transitive] within xy. apply count_lt with (y := x).
  - intros z _ zx%decides_member. apply decides_member. eauto.
  - apply within, (domain x y xy).
  - intros xx%decides_member. exact (irreflexive x xx).
  - now apply decides_member.
Qed.

Section WellFormed.
  Context {E : event_structure} (WF : well_formed E).

  Lemma events_distinct : NoDup (events E).
  Proof. exact (NoDup_map_inv _ _ (unique_ids E WF)). Qed.

  Lemma po_events {e1 e2} :
    po_iico E e1 e2 → In e1 (events E) ∧ In e2 (events E) ∧ proc_of e1 = proc_of e2.
  Proof.
    intros [(? & ? & ? & ?)|edge]; [auto|]. unfold proc_of.
    rewrite (intra_causality_local E WF _ _ edge).
    now destruct (order_domain _ _ (intra_causality_order E WF) _ _ edge).
  Qed.

  Lemma po_transitive {e1 e2 e3} : po_iico E e1 e2 → po_iico E e2 e3 → po_iico E e1 e3.
  Proof.
    intros H1 H2. destruct (po_events H1) as (? & _ & ?), (po_events H2) as (_ & ? & ?).
    assert (proc_of e1 = proc_of e3) by congruence.
    destruct H1 as [(_ & lt1 & _)|edge1], H2 as [(_ & lt2 & _)|edge2].
    - left. repeat split; trivial. lia.
    - left. rewrite (intra_causality_local E WF _ _ edge2) in lt1. now repeat split.
    - left. rewrite <- (intra_causality_local E WF _ _ edge1) in lt2. now repeat split.
    - right. exact (order_transitive _ _ (intra_causality_order E WF) _ _ _ edge1 edge2).
  Qed.

  Lemma po_asymmetric {e1 e2} : po_iico E e1 e2 → ¬ po_iico E e2 e1.
  Proof.
    intros H1 H2. destruct (po_transitive H1 H2) as [(_ & ? & _)|loop]; [lia|].
    exact (order_irreflexive _ _ (intra_causality_order E WF) _ loop).
  Qed.

  Lemma po_from_mem_write {ew e} : mem_writes E ew → po_iico E ew e → po_strict E ew e.
  Proof. intros write [|edge]; [assumption | now destruct (mem_writes_last E WF _ _ edge)]. Qed.

  Lemma po_comparable {ew e} :
    writes E ew → In e (events E) → proc_of ew = proc_of e → loc ew = loc e →
    ew = e ∨ po_iico E ew e ∨ po_iico E e ew.
  Proof.
    intros write event same_proc same_loc. pose proof (proj1 write). unfold po_iico, po_strict.
    destruct (instruction_cases _ _ same_proc) as [|[same|]]; [auto 8 | | auto 8].
    destruct (no_internal_races E WF ew write e event same same_loc) as [|[]]; auto.
  Qed.

  Lemma register_owner {e p r} : In e (events E) → loc e = Some (Location_reg p r) → p = proc_of e.
  Proof. intros owned%(own_registers E WF) at_reg. now rewrite at_reg in owned. Qed.

  Lemma same_register_same_proc {ew e} :
    writes E ew → is_mem ew = false → In e (events E) → loc ew = loc e → proc_of ew = proc_of e.
  Proof.
    intros [event1 write] register event2 same.
    assert (∃ p r, loc ew = Some (Location_reg p r)) as (p & r & at_reg).
    { revert write register. unfold is_write, is_mem, loc.
      destruct (action_of ew) as [? []|]; eauto; easy. }
    rewrite <- (register_owner event1 at_reg). apply (register_owner (r := r) event2). congruence.
  Qed.

  (** An atomic set is the events of an instruction that accesses memory. *)
  Lemma atomic_set {es} : In es (atomicity E) →
    ∃ m, mem_accesses E m ∧ locked E (iiid m) ∧
         ∀ e, In e es ↔ In e (events E) ∧ iiid e = iiid m.
  Proof.
    intros atomic. destruct (atomic_mem_access E WF es atomic) as (m & inside & access).
    pose proof (atomic_instructions E WF es atomic) as whole.
    exists m. split; [|split].
    - split; [now apply whole | assumption].
    - now exists es, m.
    - intros e. pose proof (whole e). destruct (whole m inside) as [_ same].
      specialize (same e). tauto.
  Qed.

  Lemma locked_set {i} : locked E i →
    ∃ es m, In es (atomicity E) ∧ mem_accesses E m ∧ iiid m = i ∧
            ∀ e, In e es ↔ In e (events E) ∧ iiid e = i.
  Proof.
    intros (es & e & atomic & inside & <-). destruct (atomic_set atomic) as (m & ? & _ & members).
    rewrite (proj2 (proj1 (members e) inside)). now exists es, m.
  Qed.
End WellFormed.
