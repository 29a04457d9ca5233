(** The order that buffers and the lock impose on labels, and what a read then finds. Theorem 3
    derives this discipline from the machine, and Theorem 4 builds a path that obeys it. *)

From TSO Require Export Invariants.

Section Definitions.
  Variable P : path.

  Definition performs t e := flushes P t e ∨ occurs P t e ∧ is_mem_read e = true.

  (** The label at [t] needs the buffer of [p] to be empty. *)
  Definition drains t p :=
    (∃ ef, occurs P t ef ∧ is_mfence ef = true ∧ proc_of ef = p) ∨
    (∃ i, is_bracket P t i ∧ proc i = p).

  Record disciplined : Prop := {
    flush_issued : ∀ k ew, flushes P k ew → is_mem_write ew = true ∧ ∃ j, j < k ∧ occurs P j ew;
    flush_once : ∀ ew k1 k2, flushes P k1 ew → flushes P k2 ew → k1 = k2;
    flush_eventually : ∀ j ew, occurs P j ew → is_mem_write ew = true → ∃ k, flushes P k ew;
    flush_fifo : ∀ ew1 ew2 k1 k2, issued_before P ew1 ew2 → proc_of ew1 = proc_of ew2 →
      flushes P k1 ew1 → flushes P k2 ew2 → k1 < k2;
    flush_before_drain : ∀ t j k ew, drains t (proc_of ew) → occurs P j ew → j < t →
      flushes P k ew → k < t;
    lock_excludes : ∀ i first last t e, brackets P i first last → first < t < last →
      performs t e → proc_of e = proc i
  }.

  Lemma mo_of_path e1 e2 : mo (path_to_X P) e1 e2 ↔ earlier performs e1 e2.
  Proof.
    assert (∀ t e, (∃ l, at_time P t l ∧ In e (performed l)) ↔ performs t e) as same.
    { unfold performs, flushes, occurs. intros t e. split.
      - intros ([|er| |] & label & access); simpl in access; try easy.
        + destruct access as [->|[]]. auto.
        + destruct (is_mem_read er) eqn:kind; [destruct access as [->|[]]; eauto | easy].
      - intros [label|[[source label] kind]]; eexists; (split; [exact label|]);
          simpl; rewrite ?kind; simpl; auto. }
    unfold mo. simpl. rewrite list_order_flat_map.
    - unfold earlier. now setoid_rewrite same.
    - intros [|e| |]; simpl; [|destruct (is_mem_read e)| |]; auto.
  Qed.

  Lemma rf_of_path ew er : rf (path_to_X P) ew er ↔ ∃ t, at_time P t (EvtE er (Some ew)).
  Proof.
    unfold rf. simpl. rewrite in_flat_map_position. split.
    - intros (t & [|? []| |] & label & edge); try easy. destruct edge as [[= -> ->]|[]].
      now exists t.
    - intros [t label]. eexists t, _. split; [exact label | now left].
  Qed.
End Definitions.

Definition none_for (l : location) (b : list event) := ∀ ew, In ew b → loc ew ≠ Some l.

(** What the machine's three rules for reading offer to processor [p] at location [l]. *)
Inductive answers (s : event_state) (p : processor) (l : location) :
    option (value * option event) → Prop :=
| from_cell : none_for l (buffer s p) → answers s p l (cell s l)
| from_buffer b1 ew b2 v :
    buffer s p = b1 ++ [ew] ++ b2 → none_for l b1 → action_of ew = Access W l v →
    answers s p l (Some (v, Some ew)).

(** What the axioms ask: the greatest visible write, or else the initial state. *)
Definition right_answer E X er l (c : option (value * option event)) :=
  (∃ ew v, c = Some (v, Some ew) ∧ action_of ew = Access W l v ∧ visible_writes E X er ew ∧
           ∀ other, visible_writes E X er other → other = ew ∨ write_order E X l other ew) ∨
  (c = option_map (λ v, (v, None)) (initial_state X l) ∧ empty (visible_writes E X er)).

Section Consequences.
  Context {E : event_structure} {P : path}.
  Hypotheses (WF : well_formed E) (EP : okEpath P E) (D : disciplined P).
  Notation X := (path_to_X P).

  Lemma occurs_event {t e} : occurs P t e → In e (events E).
  Proof. intros. apply (same_events P E EP). eauto. Qed.

  Lemma event_occurs {e} : In e (events E) → ∃ t, occurs P t e.
  Proof. apply (same_events P E EP). Qed.

  Lemma flushes_write {k ew} : flushes P k ew → mem_writes E ew.
  Proof. intros (? & j & _ & ?%occurs_event)%(flush_issued P D). now split. Qed.

  Lemma write_flushes {ew} : mem_writes E ew → ∃ k, flushes P k ew.
  Proof. intros [[j ?]%event_occurs ?]. eauto using flush_eventually. Qed.

  Lemma performs_write {k ew} : is_write ew = true → performs P k ew → flushes P k ew.
  Proof. intros write [|[_ read]]; [trivial | exfalso; revert write read; clear; by_kind]. Qed.

  Lemma performs_read {k er} : is_read er = true → performs P k er → occurs P k er.
  Proof.
    intros read [[_ write]%flushes_write|[]];
      [exfalso; revert write read; clear; by_kind | trivial].
  Qed.

  Lemma performs_access e : mem_accesses E e ↔ ∃ t, performs P t e.
  Proof.
    unfold performs. split.
    - intros [[[t ?]%event_occurs ?]|[k ?]%write_flushes]%read_or_write; eauto.
    - intros [t [?%flushes_write|[?%occurs_event ?]]];
        [now apply mem_write_access | now apply mem_read_access].
  Qed.

  Lemma performs_after_issue {j k e} : occurs P j e → performs P k e → j ≤ k.
  Proof.
    intros issue [(_ & j' & ? & again)%(flush_issued P D)|[again _]];
      pose proof (occurs_once P E EP _ _ _ issue again); lia.
  Qed.

  Lemma path_order_linear : partial_order (mo X) (mem_accesses E) ∧ total (mo X) (mem_accesses E).
  Proof.
    apply (earlier_linear (performs P)); [apply mo_of_path | apply performs_access | |].
    - intros e t1 t2 [H1|[H1 read]] H2.
      + apply (flush_once P D e _ _ H1), performs_write, H2.
        apply flushes_write in H1. revert H1. clear. by_kind.
      + apply (occurs_once P E EP e _ _ H1), performs_read, H2. revert read. clear. by_kind.
    - intros t x y [Hx|[[? Hx] _]] [Hy|[[? Hy] _]]; pose proof (one_label P Hx Hy); congruence.
  Qed.

  Lemma flushed_in_order {k1 k2 ew1 ew2} :
    flushes P k1 ew1 → flushes P k2 ew2 → k1 < k2 → mo X ew1 ew2.
  Proof. intros. apply mo_of_path. exists k1, k2. unfold performs. auto. Qed.

  Lemma issued_in_order {ew1 ew2} : mem_writes E ew1 → mem_writes E ew2 →
    issued_before P ew1 ew2 → proc_of ew1 = proc_of ew2 → mo X ew1 ew2.
  Proof.
    intros [k1 H1]%write_flushes [k2 H2]%write_flushes ? ?.
    apply (flushed_in_order H1 H2). eauto using flush_fifo.
  Qed.

  Lemma po_issued {e1 e2} : po_iico E e1 e2 → issued_before P e1 e2.
  Proof.
    intros po. destruct (po_events WF po) as ([t1 ?]%event_occurs & [t2 ?]%event_occurs & _).
    exists t1, t2. eauto using respects_po_iico.
  Qed.

  Lemma issued_po {j t ew e} : occurs P j ew → occurs P t e → j < t →
    is_write ew = true → proc_of ew = proc_of e → loc ew = loc e → po_iico E ew e.
  Proof.
    intros H1 H2 lt write same_proc same_loc.
    destruct (po_comparable WF (conj (occurs_event H1) write) (occurs_event H2) same_proc same_loc)
      as [->|[|po]]; trivial.
    - pose proof (occurs_once P E EP _ _ _ H1 H2). lia.
    - pose proof (respects_po_iico P E EP _ _ _ _ po H2 H1). lia.
  Qed.

  Lemma commits_cases k ew : commits P k ew ↔
    writes E ew ∧ if is_mem ew then flushes P k ew else occurs P k ew.
  Proof.
    split.
    - intros ([e|e source| |] & label & commit); try easy; simpl in commit.
      + injection commit as ->. pose proof (flushes_write label) as write.
        rewrite (proj2 (mem_write_access write)). split; trivial. revert write. clear. by_kind.
      + assert (occurs P k e) as issue by now exists source.
        destruct (is_write e) eqn:write, (is_mem e) eqn:mem; try easy. injection commit as ->.
        rewrite mem. repeat split; eauto using occurs_event.
    - intros [[_ write] label]. destruct (is_mem ew) eqn:mem; [|destruct label as [source label]];
        eexists; (split; [exact label|]); simpl; now rewrite ?write, ?mem.
  Qed.

  Section Read.
    Variables (t : nat) (er : event) (l : location).
    Hypotheses (issue : occurs P t er) (read : is_read er = true) (at_l : loc er = Some l).

    Lemma visible_cases ew : visible_writes E X er ew →
      loc ew = Some l ∧ ((∃ k, k < t ∧ commits P k ew) ∨ proc_of ew = proc_of er ∧ pending P t ew).
    Proof.
      intros [(write & edge & same_loc)|(write & po & same_loc)]; (split; [congruence|]).
      - apply mo_of_path in edge as (k & t' & flush & again%(performs_read read) & ?).
        apply (performs_write (proj2 write)) in flush.
        rewrite (occurs_once P E EP _ _ _ issue again). left. exists k. split; trivial.
        now exists (TauE ew).
      - destruct (po_events WF po) as ([j issued]%event_occurs & _ & same_proc).
        pose proof (respects_po_iico P E EP _ _ _ _ po issued issue).
        destruct (is_mem ew) eqn:mem; [|left; exists j; now rewrite commits_cases, mem].
        pose proof (written_to_memory write mem) as stored.
        destruct (write_flushes stored) as [k flush].
        destruct (lt_dec k t); [left; exists k; now rewrite commits_cases, mem | right].
        repeat split; [trivial | apply stored | eauto |].
        intros k' ? again. pose proof (flush_once P D _ _ _ flush again). lia.
    Qed.

    Lemma committed_visible k ew :
      k < t → commits P k ew → loc ew = Some l → visible_writes E X er ew.
    Proof.
      intros before [write commit]%commits_cases same_loc. rewrite <- at_l in same_loc.
      destruct (is_mem ew) eqn:mem; [left | right]; (split; [|split]); trivial.
      - apply mo_of_path. exists k, t. unfold performs, is_mem_read.
        rewrite <- (is_mem_loc same_loc), mem, read. auto.
      - apply (issued_po commit issue before (proj2 write)); trivial.
        exact (same_register_same_proc WF write mem (occurs_event issue) same_loc).
    Qed.

    Lemma pending_write {ew} : pending P t ew → mem_writes E ew.
    Proof. intros (? & (j & _ & ?%occurs_event) & _). now split. Qed.

    Lemma pending_visible ew :
      pending P t ew → proc_of ew = proc_of er → loc ew = Some l → visible_writes E X er ew.
    Proof.
      intros ([_ write]%andb_true_iff & (j & before & issued) & _) same_proc same_loc.
      rewrite <- at_l in same_loc. right. repeat split; eauto using occurs_event, issued_po.
    Qed.

    Lemma committed_in_order k1 k2 ew1 ew2 : commits P k1 ew1 → commits P k2 ew2 → k1 < k2 →
      loc ew1 = Some l → loc ew2 = Some l → write_order E X l ew1 ew2.
    Proof.
      intros [write1 commit1]%commits_cases [[event2 _] commit2]%commits_cases lt loc1 loc2.
      assert (loc ew1 = loc ew2) as same_loc by congruence.
      pose proof (λ reg, same_register_same_proc WF write1 reg event2 same_loc) as same_proc.
      unfold is_mem in *. rewrite loc1 in commit1, same_proc. rewrite loc2 in commit2. destruct l.
      - apply (issued_po commit1 commit2 lt (proj2 write1)); auto.
      - exact (flushed_in_order commit1 commit2 lt).
    Qed.

    Variable s : event_state.
    Hypothesis state : state_at P t s.
    Let content := in_buffer P t s (buffers_now P t s state) (proc_of er).

    Lemma cell_is_right : none_for l (buffer s (proc_of er)) → right_answer E X er l (cell s l).
    Proof.
      intros none.
      assert (∀ ew, visible_writes E X er ew → loc ew = Some l ∧ ∃ k, k < t ∧ commits P k ew)
        as old.
      { intros ew [same_loc [|waiting%content]]%visible_cases; [auto | now destruct (none ew)]. }
      destruct (cells_now P t s state l)
        as [(k & ew & v & before & commit & act & -> & last)|[-> never]].
      - left. exists ew, v. pose proof (access_loc act).
        repeat split; eauto using committed_visible.
        intros other (same_loc & k' & before' & commit')%old.
        destruct (le_lt_eq_dec _ _ (last k' other before' commit' same_loc)) as [| ->].
        + eauto using committed_in_order.
        + destruct commit as (l1 & H1 & ?), commit' as (l2 & H2 & ?).
          pose proof (one_label P H1 H2). left. congruence.
      - right. split; trivial. intros ew (? & k & ? & ?)%old. now apply (never k ew).
    Qed.

    Lemma answers_are_right c : answers s (proc_of er) l c → right_answer E X er l c.
    Proof.
      intros [none | b1 ew b2 v split none act]; [now apply cell_is_right|].
      assert (proc_of ew = proc_of er ∧ pending P t ew) as [same_proc waiting].
      { apply content. rewrite split. simpl. auto with datatypes. }
      pose proof (pending_write waiting) as write. pose proof (access_loc act) as same_loc.
      left. exists ew, v. repeat split; auto using pending_visible.
      assert (write_order E X l = mo X) as ->.
      { destruct (mem_write_action (proj2 write)) as (a & v' & act').
        now replace l with (Location_mem a) by congruence. }
      intros other [other_loc [(k' & before & [_ flush']%commits_cases)|waiting']]%visible_cases.
      - rewrite <- other_loc in same_loc.
        rewrite <- (is_mem_loc same_loc), (proj2 (mem_write_access write)) in flush'.
        destruct (write_flushes write) as [k flush]. right. apply (flushed_in_order flush' flush).
        destruct waiting as (_ & _ & unflushed), (lt_dec k t); [now destruct (unflushed k) | lia].
      - pose proof (proj2 (content other) waiting') as inside. rewrite split in inside.
        apply in_app_or in inside
          as [newer|[<-|older]]; [now destruct (none other) | now left | right].
        destruct waiting' as [? ?%pending_write]. apply issued_in_order; trivial; [|congruence].
        pose proof (newest_first P t s (buffers_now P t s state) (proc_of er)) as sorted.
        rewrite split in sorted. exact (sorted_suffix _ _ _ _ _ sorted older).
    Qed.
  End Read.
End Consequences.

Lemma buffered_writes {P t s p ew} : state_at P t s → In ew (buffer s p) → is_mem_write ew = true.
Proof. now intros [_ [content _ _] _] (_ & ? & _)%content. Qed.

Lemma no_register_buffered {P t s} p q r :
  state_at P t s → none_for (Location_reg q r) (buffer s p).
Proof.
  intros state ew (a & v & ->%access_loc)%(buffered_writes state)%mem_write_action. discriminate.
Qed.

Lemma lock_within_brackets {P i first last t s} :
  brackets P i first last → first < t <= last → state_at P t s → lock s = Some (proc i).
Proof.
  intros [opens _ _ not_nested] within [_ _ [_ held]].
  apply (held first); [lia | now apply opens |].
  intros k j ? label same_proc. apply (not_nested k j); [now right | trivial | lia].
Qed.

(** For a register, only program order makes a write visible. *)
Lemma written_clause E X ew er l : partial_order (mo X) (mem_accesses E) →
  loc ew = Some l → loc er = Some l →
  (if is_mem ew then maximal_elements (visible_writes E X er) (mo X) ew
   else maximal_elements (previous_writes E er (po_iico E)) (po_iico E) ew) ↔
  maximal_elements (visible_writes E X er) (write_order E X l) ew.
Proof.
  intros order at_write at_read. unfold is_mem. rewrite at_write. destruct l; [|reflexivity].
  assert (∀ e, visible_writes E X er e ↔ previous_writes E er (po_iico E) e) as same.
  { split; [|now right]. intros [(_ & edge & _)|]; trivial.
    destruct (order_domain _ _ order _ _ edge) as [_ [_ mem]]. unfold is_mem in mem.
    now rewrite at_read in mem. }
  unfold maximal_elements. now setoid_rewrite same.
Qed.
