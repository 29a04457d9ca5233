(** Theorem 3: every path of the machine gives a valid execution. *)

From TSO Require Import Discipline.

Section Theorem3.
  Variables (E : event_structure) (P : path).
  Hypotheses (WF : well_formed E) (EP : okEpath P E) (MP : okMpath P).
  Notation X := (path_to_X P).

  Let once := occurs_once P E EP.
  Let step_at := every_label_is_a_step P once (machine_runs P MP).

  Lemma flush_step {k ew} : flushes P k ew →
    ∃ s b, state_at P k s ∧ buffer s (proc_of ew) = b ++ [ew] ∧ pending P k ew.
  Proof.
    intros (s & s' & state & taken)%step_at. inversion taken as [| | | |? ? ? b _ _ split| | | |].
    exists s, b. do 2 (split; trivial).
    apply (in_buffer P k s (buffers_now P k s state) (proc_of ew)).
    rewrite split. auto with datatypes.
  Qed.

  Lemma flushed_once ew k1 k2 : flushes P k1 ew → flushes P k2 ew → k1 = k2.
  Proof.
    intros H1 H2. destruct (flush_step H1) as (? & ? & _ & _ & _ & _ & first1).
    destruct (flush_step H2) as (? & ? & _ & _ & _ & _ & first2).
    destruct (lt_eq_lt_dec k1 k2)
      as [[|]|]; [destruct (first2 k1) | | destruct (first1 k2)]; trivial.
  Qed.

  Lemma buffered_until_flushed {j t k ew s} :
    occurs P j ew → flushes P k ew → j < t <= k → state_at P t s → In ew (buffer s (proc_of ew)).
  Proof.
    intros issue flush [] [_ [content _ _] _].
    destruct (flush_step flush) as (? & ? & _ & _ & ? & _).
    apply content. repeat split; eauto. intros k' ? again.
    pose proof (flushed_once _ _ _ flush again). lia.
  Qed.

  Lemma flushed_fifo ew1 ew2 k1 k2 : issued_before P ew1 ew2 → proc_of ew1 = proc_of ew2 →
    flushes P k1 ew1 → flushes P k2 ew2 → k1 < k2.
  Proof.
    intros (j1 & j2 & issue1 & issue2 & ?) same_proc flush1 flush2. apply Nat.nle_gt. intros le.
    destruct (flush_step flush2) as (s & b & state & split & _ & (j & ? & again) & _).
    pose proof (once _ _ _ issue2 again).
    assert (In ew1 (b ++ [ew2])) as inside.
    { rewrite <- split, <- same_proc.
      apply (buffered_until_flushed issue1 flush1) with (2 := state). lia. }
    apply in_app_or in inside as [newer|[->|[]]]; [|pose proof (once _ _ _ issue1 issue2); lia].
    pose proof (newest_first P _ s (buffers_now P _ s state) (proc_of ew2)) as sorted.
    rewrite split in sorted.
    apply (proj2 (sorted_snoc _ _ _ sorted)) in newer as (? & ? & H2 & H1' & ?).
    pose proof (once _ _ _ issue1 H1'). pose proof (once _ _ _ issue2 H2). lia.
  Qed.

  Lemma drained {t p} : drains P t p → ∃ s, state_at P t s ∧ buffer s p = [].
  Proof.
    intros [(ef & [source label] & kind & <-)|(i & [label|label] & <-)];
      apply step_at in label as (s & s' & state & taken); exists s; (split; [trivial|]);
      inversion taken; subst; trivial; unfold is_mfence in kind;
      match goal with act : action_of ef = _ |- _ => rewrite act in kind end; try easy.
    destruct b; auto; easy.
  Qed.

  Lemma performed_unblocked {t e} :
    performs P t e → ∃ s, state_at P t s ∧ not_blocked s (proc_of e).
  Proof.
    intros [label|[[source label] kind]]; apply step_at in label as (s & s' & state & taken);
      exists s; (split; [trivial|]); inversion taken; subst; trivial; exfalso;
      match goal with act : action_of e = _ |- _ => revert kind act; clear; by_kind end.
  Qed.

  Lemma machine_is_disciplined : disciplined P.
  Proof.
    split.
    - now intros k ew (? & ? & _ & _ & ? & ? & _)%flush_step.
    - exact flushed_once.
    - intros j ew issue kind. destruct (progress P MP j ew issue kind) as (k & _ & ?). now exists k.
    - exact flushed_fifo.
    - intros t j k ew (s & state & nothing)%drained issue before flush. apply Nat.nle_gt. intros le.
      pose proof (buffered_until_flushed issue flush (conj before le) state) as inside.
      now rewrite nothing in inside.
    - intros i first last t e bracket within (s & state & free)%performed_unblocked.
      assert (lock s = Some (proc i)) by (apply (lock_within_brackets (t := t) bracket);
        [lia | trivial]).
      destruct free; congruence.
  Qed.
  Let D := machine_is_disciplined.

  Lemma label_of_read {t er source} :
    at_time P t (EvtE er source) → is_read er = true ∨ source ≠ None →
    ∃ l v, action_of er = Access R l v ∧ right_answer E X er l (Some (v, source)).
  Proof.
    intros label kind. destruct (step_at _ _ label) as (s & s' & state & taken).
    enough (∃ l v, action_of er = Access R l v ∧ answers s (proc_of er) l (Some (v, source)))
      as (l & v & act & answer).
    { exists l, v. split; trivial.
      apply (answers_are_right WF EP D t) with (s := s); eauto using access_loc.
      - now exists source.
      - unfold is_read. now rewrite act. }
    inversion taken as [? a v ? act _ stored none | ? ew a v b1 b2 act written _ split none
      | ? r v ? act stored | ? ? ? act | | ? ? ? act | ? ? act | |]; subst.
    4-6: unfold is_read in kind; rewrite act in kind; now destruct kind.
    all: do 2 eexists; (split; [exact act|]).
    - rewrite <- stored. now apply (from_cell _ _ (Location_mem a)).
    - now apply (from_buffer _ _ _ b1 ew b2).
    - rewrite <- stored.
      apply (from_cell _ _ (Location_reg _ r)), (no_register_buffered _ _ _ state).
  Qed.

  Lemma sources_are_valid ew er : rf X ew er →
    (reads E er ∧ writes E ew ∧ loc ew = loc er ∧ value_of ew = value_of er) ∧
    if is_mem ew then maximal_elements (visible_writes E X er) (mo X) ew
    else maximal_elements (previous_writes E er (po_iico E)) (po_iico E) ew.
  Proof.
    intros [t label]%rf_of_path. destruct (path_order_linear EP D) as [order _].
    destruct (label_of_read label) as (l & v & act & answer); [now right|].
    destruct answer as [(? & ? & [= <- <-] & written & visible & newest)|[wrong _]];
      [|now destruct (initial_state X l)].
    split.
    - rewrite (access_loc act), (access_loc written), (access_value act), (access_value written).
      split; [split | split; [now destruct visible as [[]|[]] | auto]].
      + apply (occurs_event EP (t := t)). now exists (Some ew).
      + unfold is_read. now rewrite act.
    - apply (written_clause E X ew er l order (access_loc written) (access_loc act)).
      split; trivial. intros other [|older]%newest newer; [auto | exfalso].
      destruct l;
        [exact (po_asymmetric WF older newer) | exact (order_asymmetric order older newer)].
  Qed.

  Lemma sourceless_reads_are_valid er : reads E er → ¬ (∃ ew, rf X ew er) →
    (∃ l, loc er = Some l ∧ value_of er = initial_state X l) ∧ empty (visible_writes E X er).
  Proof.
    intros [(t & source & label)%(event_occurs EP) kind] none.
    destruct (label_of_read label) as (l & v & act & [(ew & ? & [= _ ->] & _)|[same nothing]]).
    - now left.
    - destruct none. exists ew. apply rf_of_path. eauto.
    - split; trivial. exists l. rewrite (access_loc act), (access_value act).
      destruct (initial_state X l); [injection same as ->|]; easy.
  Qed.

  (** [e1] is performed before [e2] if it is performed before [e2] is issued. *)
  Lemma performed_before_issue k j e1 e2 :
    performs P k e1 → occurs P j e2 → k < j → mem_accesses E e2 → mo X e1 e2.
  Proof.
    intros H1 issue lt [k2 H2]%(performs_access EP D). apply mo_of_path. exists k, k2.
    pose proof (performs_after_issue EP D issue H2). repeat split; trivial. lia.
  Qed.

  Lemma read_before_access er e : mem_reads E er → mem_accesses E e → po_iico E er e → mo X er e.
  Proof.
    intros [_ kind] access (t1 & t2 & ? & ? & ?)%(po_issued WF EP).
    apply (performed_before_issue t1 t2); trivial. now right.
  Qed.

  Lemma write_before_drain ew e j t j' : mem_writes E ew → mem_accesses E e →
    occurs P j ew → drains P t (proc_of ew) → occurs P j' e → j < t <= j' → mo X ew e.
  Proof.
    intros [k flush]%(write_flushes EP D) access issue drain later [before ?].
    pose proof (flush_before_drain P D t j k ew drain issue before flush).
    apply (performed_before_issue k j'); [now left | trivial | lia | trivial].
  Qed.

  Section Brackets.
    Context {i : instruction} {first last : nat} (bracket : brackets P i first last).

    Lemma brackets_drain : drains P first (proc i) ∧ drains P last (proc i).
    Proof. split; right; exists i; split; trivial; [left | right]; now apply bracket. Qed.

    Lemma not_at_first {j e} : occurs P j e → j ≠ first.
    Proof. intros [source label] lock%bracket. discriminate (one_label P label lock). Qed.

    Lemma performed_inside {k e} : performs P k e → (first < k < last ↔ iiid e = i).
    Proof.
      intros performed. destruct brackets_drain as [drain_first drain_last].
      assert (first < k < last ∨ iiid e = i → proc_of e = proc i) as same_proc.
      { intros [within| <-];
          [exact (lock_excludes P D _ _ _ _ _ bracket within performed) | easy]. }
      enough (proc_of e = proc i → first < k < last ↔ iiid e = i) by tauto.
      intros same. destruct performed as [flush|[issue _]]; [|now apply bracket].
      destruct (flush_issued P D _ _ flush) as (_ & j & ? & issue).
      rewrite <- (encloses _ _ _ _ bracket j e issue same).
      rewrite <- same in drain_first, drain_last.
      pose proof (λ lt, flush_before_drain P D _ j k e drain_first issue lt flush).
      pose proof (λ lt, flush_before_drain P D _ j k e drain_last issue lt flush).
      pose proof (not_at_first issue). lia.
    Qed.

    Lemma write_around_lock ew e : mem_writes E ew → mem_accesses E e → po_iico E ew e →
      iiid ew = i ∨ iiid e = i → mo X ew e.
    Proof.
      intros write access po locked. destruct brackets_drain as [drain_first drain_last].
      destruct (po_from_mem_write WF write po) as (same_proc & later & _).
      destruct (po_issued WF EP po) as (j1 & j2 & issue1 & issue2 & ?).
      assert (proc_of ew = proc i) as owner by (destruct locked as [<-| <-]; trivial).
      rewrite <- owner in drain_first, drain_last.
      pose proof (encloses _ _ _ _ bracket j1 ew issue1 owner) as inside1.
      pose proof (encloses _ _ _ _ bracket j2 e issue2 (eq_trans (eq_sym same_proc) owner))
        as inside2.
      assert (¬ (first < j1 < last ∧ first < j2 < last)).
      { rewrite inside1, inside2. intros [same1 same2]. rewrite same1, same2 in later. lia. }
      pose proof (not_at_first issue1). rewrite <- inside1, <- inside2 in locked.
      clear inside1 inside2.
      destruct locked;
        [apply (write_before_drain _ _ j1 last j2) | apply (write_before_drain _ _ j1 first j2)];
        trivial; lia.
    Qed.
  End Brackets.

  Lemma locked_are_atomic es e : In es (atomicity E) → mem_accesses E e → ¬ In e es →
    (∀ e', In e' es → mem_accesses E e' → mo X e e') ∨
    (∀ e', In e' es → mem_accesses E e' → mo X e' e).
  Proof.
    intros (m & _ & (first & last & bracket)%(locked_bracketed P E EP) & members)%(atomic_set WF).
    intros access outside. pose proof access as [k performed]%(performs_access EP D).
    assert (¬ first < k < last).
    { rewrite (performed_inside bracket performed). intro. apply outside, members.
      now destruct access. }
    destruct (le_lt_dec k first); [left | right];
      intros e' [_ inside]%members [k' performed']%(performs_access EP D);
      apply (performed_inside bracket performed') in inside; apply mo_of_path;
      [exists k, k' | exists k', k]; repeat split; trivial; lia.
  Qed.

  Lemma machine_to_axioms : linear_valid_execution E X.
  Proof.
    destruct (path_order_linear EP D) as [order linear]. do 2 (split; trivial).
    - intros x ?%mem_write_access y ?%mem_write_access. auto.
    - apply sources_are_valid.
    - apply sources_are_valid.
    - exact sourceless_reads_are_valid.
    - auto using read_before_access.
    - intros ew1 write1 ew2 write2 po.
      apply (issued_in_order EP D write1 write2 (po_issued WF EP po)), (po_events WF po).
    - intros ew write er read%mem_read_access ef [_ fence] [po1 po2].
      destruct (po_events WF po1) as (_ & _ & same_proc).
      destruct (po_issued WF EP po1) as (j & t & ? & issue & ?).
      destruct (po_issued WF EP po2) as (t' & j' & again & ? & ?).
      pose proof (once _ _ _ issue again).
      apply (write_before_drain _ _ j t j'); trivial; [left; eauto | lia].
    - intros e1 [read|write]%read_or_write e2 access es atomic [locked po].
      + now apply read_before_access.
      + apply (atomic_set WF) in atomic
          as (m & _ & (first & last & bracket)%(locked_bracketed P E EP) & members).
        apply (write_around_lock bracket); trivial. rewrite !members in locked. tauto.
    - auto using locked_are_atomic.
  Qed.
End Theorem3.
